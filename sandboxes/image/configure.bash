# The sandbox's user, its folders and its commands.
set -euo pipefail

groupadd --gid 1000 agent
useradd --uid 1000 --gid agent --home-dir /sandbox/home --shell /bin/bash agent
install -d -o agent -g agent /sandbox/{workspace,home,scratch,inbox}
echo 'agent ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/agent
chmod 440 /etc/sudoers.d/agent

cd /sandbox/tools
ln -s "$PWD"/sandbox-agent-*/node_modules/@sandbox-agent/cli-*/bin/sandbox-agent /usr/local/bin/
ln -s "$PWD"/bun-*/node_modules/.bin/{bun,bunx} /usr/local/bin/
ln -s "$PWD"/agent-browser-*/node_modules/agent-browser/bin/agent-browser-linux-* \
  /usr/local/bin/agent-browser

# Chromium's own sandbox needs user namespaces, which a container is denied.
echo 'export CHROMIUM_FLAGS="$CHROMIUM_FLAGS --no-sandbox --disable-dev-shm-usage"' \
  > /etc/chromium.d/container

# A login shell replaces PATH, and /usr/local is not the agent's to install into.
echo 'PATH=$HOME/.local/bin:$PATH' > /etc/profile.d/local-bin.sh
mkdir -p /usr/local/etc
echo 'prefix=${HOME}/.local' > /usr/local/etc/npmrc
