# Reads Git LFS object ids on standard input, and copies the objects from the store $1 to the store
# $2. Prints "copied ID" or "damaged ID" for each that exists. The checksum is taken of the copy,
# because the original can change while it is read.

from=$1 to=$2
sha256() { if command -v sha256sum >/dev/null; then sha256sum; else shasum -a 256; fi; }
while read -r oid; do
    folder=${oid:0:2}/${oid:2:2}
    [ -f "$from/$folder/$oid" ] || continue
    mkdir -p "$to/$folder"
    copy=$to/$folder/$oid.part
    cp -RP "$from/$folder/$oid" "$copy"
    if [ -f "$copy" ] && [ ! -L "$copy" ] && [[ $(sha256 <"$copy") == "$oid "* ]]; then
        mv -f "$copy" "$to/$folder/$oid"
        echo "copied $oid"
    else
        rm -f "$copy"
        echo "damaged $oid"
    fi
done
