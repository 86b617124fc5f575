# Gives this bash the variables that were passed to it under other names, so that neither a profile
# nor an agent could change or read them as its own: FOUNDRY_SET_NAME becomes NAME, and the names in
# FOUNDRY_UNSET go. It happens once, so a shell within keeps what its parent has changed since.

# shellcheck disable=SC2086 # A list of names.
unset -v BASH_ENV ${FOUNDRY_UNSET-} FOUNDRY_UNSET
if [[ ${FOUNDRY_SET_PATH-} ]]; then
    # The folders that a profile or the agent has added come last.
    IFS=: read -ra foundry_folders <<<"$PATH"
    for foundry_word in "${foundry_folders[@]}"; do
        [[ :$FOUNDRY_SET_PATH: == *":$foundry_word:"* ]] || FOUNDRY_SET_PATH+=:$foundry_word
    done
fi
for foundry_word in ${!FOUNDRY_SET_*}; do
    export "${foundry_word#FOUNDRY_SET_}=${!foundry_word}"
    unset -v "$foundry_word"
done
unset -v foundry_word foundry_folders
