# Defines `was_cut_off`, to follow `… | head -c N ||`. Other scripts source this one.

# Succeeds if the pipeline failed only because `head` had read enough, so that SIGPIPE ended git.
was_cut_off() { [[ $? == 141 ]]; }
