# One --help as roff: a usage line, a summary, then headings and indented "term  meaning" lines.
# Set `name` for a program's own help, or `command` for that of one of its commands.
function roff(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    return "\\&" text
}

NR == 1 { usage = $0; sub(/^Usage: */, "", usage); next }
!summary && /^$/ { next }
!summary++ && command { print ".SS " command "\n.B " roff(usage) "\n.PP\n" roff(toupper(substr($0, 1, 1)) substr($0, 2)) "."; next }
summary == 1 { print ".SH NAME\n" name " \\- " roff($0) "\n.SH SYNOPSIS\n.B " roff(usage); next }
/^$/ { gap = 1; next }
/^[A-Z].*:$/ { if (!command) print ".SH " toupper(substr($0, 1, length($0) - 1)); gap = 0; next }
/^  [^ ]/ {
    line = substr($0, 3)
    split_at = index(line "  ", "  ")
    meaning = substr(line, split_at)
    sub(/^ +/, "", meaning)
    print ".TP\n.B " roff(substr(line, 1, split_at - 1)) "\n" roff(meaning)
    next
}
{ sub(/^ +/, ""); print (gap ? ".PP\n" : "") roff($0); gap = 0 }
