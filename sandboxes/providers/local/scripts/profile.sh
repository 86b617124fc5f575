# The system's profile may have replaced the sandbox's PATH.
export PATH="$FOUNDRY_PATH"
PS1='\W \$ '
