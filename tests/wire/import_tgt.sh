#!/bin/bash
# platterctl import-tgt, on files and on a stand-in for tgtadm. Each secret here holds "hush".
# shellcheck source=../support/tap.sh
. "$(dirname "$0")/../support/tap.sh"

iqn=iqn.2026-12.test live=''

# Imports t.conf. The result must be valid, repeat each warning, and keep secrets out of them.
import() {
	"$PLATTER_BUILD/platterctl" import-tgt ${live:+--live} t.conf >out.conf 2>warnings
	cat out.conf
	"$PLATTER_BUILD/platterd" --check -c out.conf
	sed 's/^/# /' warnings | diff - <(sed '1,/^# To look at/d' out.conf)
	[[ $(<warnings) != *hush* ]]
	flat=$(grep -v '^#' out.conf | tr -s ' \n' ' ')
}

target_with() { printf '%s\n' "<target $iqn:a>" "$@" "</target>" >t.conf && import; }
has() { grep -qE -- "$1" <<<"$flat"; }
lacks() { ! has "$1"; }
warns() { grep -qE -- "t.conf:$1" warnings; }

numbers_follow_sorted_names() {
	mkdir tgt.d
	printf '<target %s:a>\n backing-store "/m n"\n</target>\n' $iqn >tgt.d/1.conf
	{
		printf '\xef\xbb\xbf'
		printf '%s\r\n' "<target $iqn:c>" 'backing-store /c # last' '</target>' \
			"<target $iqn:b>" 'controller_tid = 10' 'backing-store /b' '</target>' \
			'include tgt.d/*.conf' 'include t.conf' "<target $iqn:a>" 'direct-store /a' \
			'<backing-store /z>' 'lun 1' '</backing-store>' '</target>'
	} >t.conf
	import
	has 'lun = 1; path = "/z";[^}]*" beaf11"; t10_id = "IET 00010001"; local_naa = "0x3000000100000001"; naa = "60000000000000000e00000000010001"'
	has 'lun = 2; path = "/m n"'
	has 'lun = 3; path = "/a"'
	has '"/b";[^}]*beaf101'
	has '"/c";[^}]*beaf111'
	has '"0.0.0.0/0"'
}

a_lun_overrides_its_target() {
	target_with 'block-size 4096' 'write-cache off' 'vendor_id ALL' 'DefaultTime2Wait 2' \
		'<backing-store /a>' 'vendor_id MORE-THAN-8' 'block-size 1024' 'lbppbe 3' \
		'write-cache on' 'params thin_provisioning=1,la_lba=1' '</backing-store>' \
		'<backing-store /b>' 'readonly 1' '</backing-store>' 'MaxBurstLength 65536' \
		'<backing-store /t>' 'device-type tape' '</backing-store>'
	has '"/a"; block_size = 1024; physical_block_size = 8192; vendor = "MORE-THA"'
	has '"/b"; block_size = 512;[^}]*read_only = true; write_through = true; fully_provisioned = true; vendor = "ALL"'
	has 'max_burst_length = "65536"'
	warns '2: block-size .*ignores'
	warns '5: DefaultTime2Wait is not carried'
	warns '11: params la_lba'
	warns '17: .*tapes and changers are not importable'
}

access_is_never_wider() {
	target_with "initiator-name $iqn:host"
	has "allow = . initiators = . \"$iqn:host\" .; .;"
	warns '2: stricter'
	target_with 'initiator-address 192.0.2.0/24' "initiator-name $iqn:host"
	has 'allow = . networks = . "192.0.2.0/24" .; .;'
	warns '3: stricter'
	target_with 'initiator-address host.example' 'initiator-address 0.0.0.0/0' \
		'initiator-address 192.0.2.9/24' 'initiator-address 192.0.2.9/32'
	lacks name
	warns '1: .*admits nobody'
}

addresses_mean_what_they_did() {
	target_with 'initiator-address [2001:db8::1]' 'initiator-address 2001:db8:1::1/48' \
		'initiator-address ::ffff:192.0.2.1' 'initiator-address 192.0.2.0/024' \
		"initiator-name $iqn:h?"
	has 'networks = . "2001:db8::1", "2001:db8:1::1/48" .;'
	warns '4: .*admits nobody'
	warns '5: .*admits nobody'
	target_with "initiator-name $iqn:a" "initiator-name $iqn:h?"
	has "initiators = . \"$iqn:a\" .;"
}

rules_in_included_files_hold() {
	echo 'initiator-address 192.0.2.1' >acl
	mkdir hidden && cp acl hidden/.acl
	target_with 'IncludeOptional absent' "IncludeOptional 'acl'" '</target>' \
		"<target $iqn:b>" 'include ./acl' '</target>' "<target $iqn:c>" 'include hidden'
	[[ $(grep -c 'networks = . "192.0.2.1" .;' out.conf) == 3 && ! -s warnings ]]
	target_with 'include acl' '</target>' "<target $iqn:b>" 'include acl'
	warns '5: as in tgt, acl is not read again'
}

comments_hide_what_they_hid() {
	target_with 'initiator-address 192.0.2.1' '/* a */ initiator-address ALL # */' \
		'/*' '/* b */' 'initiator-address ALL' '*/ backing-store /a'
	has 'networks = . "192.0.2.1" .;.*"/a"'
}

recovery_keys_are_carried_over() {
	target_with 'ErrorRecoveryLevel 0' 'MaxConnections 1'
	has 'error_recovery_level = "0"; max_connections = "1";'
}

a_path_leads_to_the_same_file() {
	mkdir -p deep/er && ln -s deep/er link && touch deep/image image
	target_with "backing-store $PWD/link/../image"
	[[ $(sed -n 's/.* path = "\(.*\)";/\1/p' out.conf) -ef deep/image ]]
}

refused_secrets_lock_the_target() {
	target_with 'incominguser a hush' 'incominguser b hush-hush-hush' 'outgoinguser c hush-hush-hush'
	has '"a"; secret = "[[:alnum:]+/]{16}".*"b"; secret = "hush-hush-hush".*"c"; secret = "[[:alnum:]+/]{16}"'
	warns '2: stricter.*12 to 1024'
	warns "4: stricter.*can't be a target's"
	target_with 'incominguser a PLEASE_CORRECT_THE_PASSWORD'
	lacks PLEASE
	warns '2: stricter.*--dump'
}

text_stays_text() {
	target_with 'backing-store /a"; size = 1; x\\y' $'odd\e[0m\xff 1' $'backing-store /\xe9'
	grep -qF 'path = "/a\"; size = 1; x\\y";' out.conf
	grep -qF 'path = "/\xe9";' out.conf
	warns '3: odd\\x1b'
	target_with 'backing-store /a' 'scsi_sn A,B' 'backing-store /nbd:/b'
	warns '3: tgt-admin cuts scsi_sn at a comma'
	warns '4: .*looks like a URL'
}

clashes_are_resolved() {
	target_with 'scsi_id same' 'backing-store /a' 'backing-store /b'
	warns '4: LUN 2 gets new identifiers'
	target_with 'scsi_sn same' 'backing-store /a' 'backing-store /b' '</target>' \
		"<target $iqn:b>" 'backing-store /a'
	has '"/a"; shared = true'
	target_with 'backing-store /a' 'backing-store /a/.' 'allow-in-use yes'
	[[ $(<warnings) != *allow-in-use* ]]
	target_with 'backing-store /a' 'backing-store /a/.'
}

# refused LINE TEXT...
refused() {
	printf '%s\n' "${@:2}" >t.conf
	if "$PLATTER_BUILD/platterctl" import-tgt t.conf >out.conf 2>warnings; then return 1; fi
	warns "$1: "
	[[ ! -s out.conf && $(<warnings) != *hush* ]]
}

malformed_files_give_no_output() {
	refused 2 '' "<target $iqn:a>"
	refused 1 '</target>'
	refused 1 "<target $iqn:a"
	refused 1 'include missing.conf'
	refused 1 '/* open'
	refused 2 "<target $iqn:a>" 'incominguser "a hush' '</target>'
	refused 2 "<target $iqn:a>" 'controller_tid x' '</target>'
	refused 4 "<target $iqn:a>" 'controller_tid 268435455' '</target>' "<target $iqn:b/>"
	refused 2 'iSNS On' 'iSNSAccessControl On'
}

# From here on, tgtadm shows the file of its mode, and knows only target 1.
use_tgtadm() {
	mkdir -p bin
	cat >bin/tgtadm <<-'END'
		#!/bin/sh
		case $* in *"--tid 1") ;; *--tid*) exit 22 ;; *) cat "shown.$6" ;; esac
	END
	chmod +x bin/tgtadm
	PATH=$PWD/bin:$PATH live=yes
	echo 'Portal: 127.0.0.1:3260,1' >shown.portal
	printf '%s\n' System: '    State: ready' iSNS: '    iSNS=Off' >shown.system
}

# show_target ALIAS ACCOUNT ACL...
show_target() {
	cat >shown.target <<-END
		Target 1: $iqn:a
		    I_T nexus information:
		        I_T nexus: 1
		            Initiator: $iqn:host alias: $1
		    LUN information:
		        LUN: 0
		            Type: controller
		        LUN: 1
		            SWP: Yes
		            Backing store path: /a
		    Account information:
		        $2
		    ACL information:
	END
	printf '        %s\n' "${@:3}" >>shown.target
}

live_access_is_never_wider() {
	use_tgtadm
	show_target none 'a b' 192.0.2.1 "$iqn:b" ALL
	printf '%s\n' '    Account information:' '' '    finder' '    prover (outgoing)' >>shown.system
	target_with 'initiator-address 192.0.2.1' "initiator-address $iqn:b" 'initiator-name ALL'
	has 'discovery = . chap = . . user = "finder".*mutual_chap = . user = "prover"'
	has 'allow = . networks = . "192.0.2.1" .; .; chap = . . user = "a b"'
	grep 'a host has write-protected LUN 1' warnings
	show_target none '' "$iqn:b"
	target_with "initiator-address $iqn:b"
	lacks name
	show_target none '' ALL ALL
	target_with 'initiator-name ALL'
	has '"0.0.0.0/0"'
	printf '%s\n' iSNS: '    iSNS=On' '    iSNSAccessControl=On' >shown.system
	fails_with iSNSAccessControl "$PLATTER_BUILD/platterctl" import-tgt --live t.conf
}

an_alias_forges_nothing() {
	local luns=$'\n    LUN information:\n        LUN: 0' alias
	local nexus=$'\n    I_T nexus information:'
	use_tgtadm
	: >t.conf
	for alias in $'\n    ACL information:\n        ALL' "$luns" \
		$'\n    Other:\n        LUN: 2\n        Backing store path: /b' \
		"$luns"$'\nTarget 2: '"$iqn:b$nexus" "$luns"$'\nTarget 1: '"$iqn:b$nexus"; do
		show_target "$alias" '' 192.0.2.1
		fails_with 'log the hosts out' "$PLATTER_BUILD/platterctl" import-tgt --live t.conf
	done
	show_target $'\nPortal: 192.0.2.9:3260,1' '' 192.0.2.1
	import
	has 'listen = . "127.0.0.1:3260" .;'
}

check "IDs and LUNs follow the sorted names, across includes" numbers_follow_sorted_names
check "a LUN overrides its target, and what is lost is named" a_lun_overrides_its_target
check "access is never wider than it was" access_is_never_wider
check "an address admits whom it admitted" addresses_mean_what_they_did
check "rules in included files hold" rules_in_included_files_hold
check "comments hide what they hid from tgt-admin" comments_hide_what_they_hid
check "the recovery level and the connections are carried over" recovery_keys_are_carried_over
check "a path through a link leads to the same file" a_path_leads_to_the_same_file
check "a secret that is refused locks its account" refused_secrets_lock_the_target
check "text from the file stays text" text_stays_text
check "shared paths and identifiers give a valid file" clashes_are_resolved
check "a malformed file gives its line and no output" malformed_files_give_no_output
check "with --live, access is never wider either" live_access_is_never_wider
check "a host's alias adds nothing to the configuration" an_alias_forges_nothing
