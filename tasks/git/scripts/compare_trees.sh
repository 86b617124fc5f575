# Compares the trees $3 and $4. $1 and $2 are the arguments of compare.sh.

old=$3 tree=$4 head=
source ./compare.sh
