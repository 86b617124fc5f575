# Prints the paths of the commit $1 that are occupied by untracked files in a checkout on the
# server. $2, $3 and $4 are the arguments of enter_checkout.sh.

source ./enter_checkout.sh
source ./list_in_the_way.sh
