complete -c manetd -l config -r -d 'The configuration file'
complete -c manetd -l check -d 'Only check the configuration'
complete -c manetd -s h -l help -d 'Print help'
complete -c manetd -s V -l version -d 'Print version'
