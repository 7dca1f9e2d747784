#!/bin/bash
# Replays under Valgrind the corpora of the targets that make replies, to find uninitialised bytes.
. "$(dirname "$0")/../support/tap.sh"

for name in login session bus disk optical tape changer; do
	check "no reply of the $name target has an uninitialised byte" \
		valgrind --quiet --error-exitcode=1 "$PLATTER_BUILD/tests/fuzz/$name"
done
