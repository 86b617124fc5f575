# Defines `has_markers PATH`, which succeeds if the file has conflict markers.

has_markers() { [ -f "./$1" ] && grep -Eqs '^(<{7,}|>{7,}) ' "./$1"; }
