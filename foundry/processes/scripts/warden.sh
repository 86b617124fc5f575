# shellcheck shell=sh
# Ends process group $1 when the supervisor ends, however that happens: the input closes then.
# The group gets $2 seconds to stop before it is killed.
read -r _
kill -s TERM -- "-$1"
tenths=0
while kill -s 0 -- "-$1" && [ $((tenths += 1)) -le $((${2:-5} * 10)) ]; do sleep 0.1; done
kill -s KILL -- "-$1"
