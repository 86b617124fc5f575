# Ends the setup script in the folder $1, if one still runs, and removes the folder.
(
    source ./end_setup.sh
)
rm -rf "$1"
