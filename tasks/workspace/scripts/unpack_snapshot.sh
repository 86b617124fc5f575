# Unpacks $1.tgz into the new folder $1, and restores the home's files from it.
mkdir "$1"
tar -C "$1" -xzf "$1.tgz"
tar -C "$HOME" -xf "$1/home.tar"
