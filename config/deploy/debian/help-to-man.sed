# Turns the output of --help into the body of a man page.
s/\\/\\e/g
s/-/\\-/g
# The rest of a wrapped description.
s/^ {3,}//
# Otherwise roff would take the line for a request.
s/^[.']/\\\&&/
s/^$/.PP/
s/^Usage: (.*)/\\fB\1\\fR/
s/^  (\$ .*)/.IP\n\1/
# An option, an argument or a subcommand, and then its description.
s/^  ([^ ]+( [^ ]+)*)  +/.TP\n\\fB\1\\fR\n\\\&/
