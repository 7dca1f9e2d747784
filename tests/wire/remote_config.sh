#!/bin/bash
# What --check says of a LUN on the iscsi backend. Each secret here holds "hush".
# shellcheck source=../support/tap.sh
. "$(dirname "$0")/../support/tap.sh"

far=127.0.0.1/iqn.2026-12.test:far
chap='{ user = "u"; secret = "hush-hush-hush"; }'

# says PATTERN SETTINGS
says() {
	echo "state_dir = \"state\"; targets = ({ name = \"$target\"; luns = ({ lun = 0; $2 }); });" >c.conf
	"$PLATTER_BUILD/platterd" --check -c c.conf &>out || true
	cat out
	grep -qF -- "$1" out
	[[ $(<out) != *hush* ]]
}

# url_says PATTERN URL [SETTINGS]
url_says() { says "$1" "backend = \"iscsi\"; url = \"$2\"; ${3:-}"; }

check "a URL is shown without credentials" url_says "iscsi://$far/1" "iscsi://u%hush-hush-hush@$far/1"
check "IPv6 and %XX are understood" url_says "iscsi://[::1]:99/iqn.2026-12.a:b/300" \
	"iscsi://[::1]:99/iqn.2026-12.a%3Ab/300"
check "the scheme is needed" url_says "must start with" "u%hush-hush-hush@$far/1"
check "a colon does not start a secret" url_says "USER%SECRET" "iscsi://u:hush-hush-hush@$far/1"
check "a secret without its @ is no host" url_says "its host" "iscsi://u%hush-hush-hush$far/1"
check "the port is checked" url_says "its host" "iscsi://127.0.0.1:65536/iqn.2026-12.a/1"
check "the LUN is needed" url_says "must have the form" "iscsi://$far"
check "the LUN is checked" url_says "LUN from 0" "iscsi://$far/16384"
check "an unknown query is refused" url_says "url:" "iscsi://$far/1?password=hush-hush-hush"
check "half a query is refused" url_says "its query" "iscsi://$far/1?target_password=hush-hush-hush"
check "a short secret is refused" url_says "a secret must have" "iscsi://u%hush@$far/1"
check "CHAP is given once" url_says "give it once" "iscsi://u%hush-hush-hush@$far/1" "chap = $chap;"
check "mutual CHAP needs CHAP" url_says "needs CHAP" "iscsi://$far/1" "mutual_chap = $chap;"
check "the directions' secrets differ" url_says "both directions" \
	"iscsi://u%hush-hush-hush@$far/1" "mutual_chap = $chap;"
check "they differ between LUNs too" url_says "both directions" "iscsi://u%hush-hush-hush@$far/1" \
	"}, { lun = 1; backend = \"iscsi\"; url = \"iscsi://v%hush-hush-other@$far/2\"; mutual_chap = $chap;"
check "a LUN can't be its own store" url_says "this very LUN" "iscsi://127.0.0.1/$target/0"
check "the url is required" says "needs a url" 'backend = "iscsi";'
check "a URL is no path" says "is no path" "path = \"iscsi://u%hush-hush-hush@$far/1\";"
check "a url needs its backend" says "only for the iscsi and nbd backends" \
	"path = \"a\"; url = \"iscsi://u%hush-hush-hush@$far/1\";"

# A function of ours with the name of one of libiscsi's would take its place inside the library.
no_symbol_is_shared() {
	names() { nm --defined-only --extern-only --format=just-symbols "$@" | sed 's/@.*//' | sort -u; }
	names -D "$(ldd "$PLATTER_BUILD/platterd" | awk '/libiscsi/ { print $3 }')" >theirs
	names "$PLATTER_BUILD"/lib{platter,daemon}.a >ours
	grep -q iscsi_service theirs
	grep -q real_iscsi ours
	comm -12 theirs ours | diff /dev/null -
}
check "none of our symbols has the name of one of libiscsi's" no_symbol_is_shared
