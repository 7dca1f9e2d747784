/* Who may log in to an imported target: never anyone whom tgt turned away. */
#include <ctype.h>
#include <nettle/base64.h>
#include <string.h>

#include "base/random.h"
#include "base/text.h"
#include "daemon/config/access.h"
#include "daemon/ctl/import.h"

enum {
	USER_LENGTH_MAX = 255,
	/* The 96 bits of RFC 7143 9.2.1, which in base64 are the 16 characters that Windows takes.
	 */
	RANDOM_SECRET_SIZE = 12,
};

/* By whether they are for discovery. */
static const char *const incoming[] = { "incominguser", "incomingdiscoveryuser" };
static const char *const outgoing[] = { "outgoinguser", "outgoingdiscoveryuser" };

static const char *word(struct import *import, const char *text)
{
	const char *copy = arena_printf(&import->arena, "%.*s", (int)strcspn(text, " \t"), text);

	return copy ? copy : "";
}

/* tgtd has one list of accounts, so a user keeps the secret that it was first given. */
static struct tgt_node *find_account(struct import *import, const char *user)
{
	return tgt_find(tgt_find_value(&import->seen, "accounts", ""), user);
}

static void read_account(struct import *import, struct tgt_node *node)
{
	const char *rest = node->value + strcspn(node->value, " \t");
	struct tgt_node *accounts = tgt_find_value(&import->seen, "accounts", "");
	const struct tgt_node account = { .name = word(import, node->value),
					  .value = word(import, rest + strspn(rest, " \t")),
					  .file = node->file,
					  .line = node->line };
	const struct tgt_node *first = find_account(import, account.name);

	node->handled = true;
	node->value = account.name;
	if (!*account.name || !*account.value)
		import_fail(import, node, "%s needs a user and a secret", node->name);
	if (strpbrk(account.value, "$`\"'\\;&|<>()") || strlen(rest) > strlen(account.value) + 1)
		import_warn(import, node,
			    "tgt-admin cuts a secret at a space, and lets a shell change it: check "
			    "that hosts have the one imported");
	if (first && strcmp(first->value, account.value) != 0)
		import_warn(import, node, "as in tgt, this user keeps the secret given at %s:%u",
			    first->file, first->line);
	if (!first && accounts)
		tgt_add(&import->arena, accounts, &account);
}

static void read_accounts(struct import *import, const struct tgt_node *block, bool of_discovery)
{
	struct tgt_node *own = tgt_find(block, outgoing[of_discovery]);

	TGT_EACH(node, block, incoming[of_discovery]) {
		read_account(import, node);
	}
	if (own)
		read_account(import, own);
}

void import_read_accounts(struct import *import)
{
	import_claim(import, "accounts", "");
	read_accounts(import, &import->file, true);
	for (struct tgt_node **target = import_sorted(import, &import->file, "target"); *target;
	     target++)
		read_accounts(import, *target, false);
}

static bool is_user_name(const char *user)
{
	for (const char *at = user; *at; at++)
		if (iscntrl((unsigned char)*at))
			return false;
	return strlen(user) <= USER_LENGTH_MAX;
}

/* Why Platter can't use the secret, or NULL. */
static const char *judge_secret(struct import *import, const struct tgt_node *account, bool is_own)
{
	if (!account)
		return "tgtd does not tell secrets, and the file lacks this one";
	if (strcmp(account->value, "PLEASE_CORRECT_THE_PASSWORD") == 0)
		return "the file has what tgt-admin --dump writes for every secret";
	if (strlen(account->value) < SECRET_LENGTH_MIN ||
	    strlen(account->value) > SECRET_LENGTH_MAX)
		return "a secret must have from 12 to 1024 bytes";
	if (tgt_find_value(&import->seen, incoming[0], account->value) && is_own)
		return "an initiator's secret can't be a target's too";
	if (tgt_find_value(&import->seen, outgoing[0], account->value) && !is_own)
		return "a target's secret can't be an initiator's too";
	import_claim(import, is_own ? outgoing[0] : incoming[0], account->value);
	return NULL;
}

/* Leaving an account out could open its target, so it gets a secret that no host has. */
static void write_credential(struct import *import, struct tgt_node *node, bool is_own)
{
	const char *user = node->value;
	struct tgt_node *account = find_account(import, user);
	const char *fault = judge_secret(import, account, is_own);
	uint8_t bytes[RANDOM_SECRET_SIZE] = { 0 };
	char fresh[BASE64_ENCODE_RAW_LENGTH(sizeof(bytes)) + 1] = "";

	if (!is_user_name(user))
		import_fail(import, node,
			    "a user's name has at most 255 bytes, and no control characters");
	if (fault && !random_fill(bytes, sizeof(bytes)))
		import_fail(import, node, "cannot make a random secret");
	if (fault)
		import_warn(import, node,
			    "stricter: %s has a random secret until you set one, as %s", node->name,
			    fault);
	base64_encode_raw(fresh, sizeof(bytes), bytes);
	fprintf(import->out, "{ user = %s; secret = %s; }", import_quote(import, user),
		import_quote(import, fault || !account ? fresh : account->value));
}

void import_write_chap(struct import *import, const struct tgt_node *block, bool of_discovery)
{
	const struct tgt_node *first = tgt_find(block, incoming[of_discovery]);
	struct tgt_node *own = tgt_find(block, outgoing[of_discovery]);

	if (!first && own)
		import_warn(import, own, "%s is not carried over: it needs %s", own->name,
			    incoming[of_discovery]);
	if (!first)
		return;
	fputs(of_discovery ? "discovery = {\n    chap = ( " : "    chap = ( ", import->out);
	TGT_EACH(node, block, incoming[of_discovery]) {
		if (tgt_find_value(block, node->name, node->value) != node)
			continue;
		fputs(node == first ? "" : ",\n             ", import->out);
		write_credential(import, node, false);
	}
	fputs(" );\n", import->out);
	if (own) {
		fputs("    mutual_chap = ", import->out);
		write_credential(import, own, true);
		fputs(";\n", import->out);
	}
	fputs(of_discovery ? "};\n" : "", import->out);
}

/* Each of these gives an entry of tgt's as one of ours, or NULL if it matched nobody. */
typedef const char *translator(struct import *import, const char *text);

static const char *translate_address(struct import *import, const char *text)
{
	const char *close = *text == '[' ? strchr(text, ']') : NULL;
	struct network network;
	struct error error;

	if (close && (!close[1] || close[1] == '/'))
		text = arena_printf(&import->arena, "%.*s%s", (int)(close - text - 1), text + 1,
				    close + 1);
	if (!text || !network_parse(&network, text, &error))
		return NULL;

	const char *slash = strchr(text, '/');
	const bool v4 = network.base.any.sa_family == AF_INET;
	const size_t bits = 8 * (v4 ? sizeof(struct in_addr) : sizeof(struct in6_addr));

	/* To tgt an IPv4-mapped address is no IPv4 host, and a prefix that starts with 0 is octal.
	 */
	if ((v4 && strchr(text, ':')) || (slash && (slash[1] == '0' || network.prefix == bits ||
						    (v4 && network_has_host_bits(&network)))))
		return NULL;
	return text;
}

static const char *translate_name(UNUSED struct import *import, const char *text)
{
	return initiator_is_pattern(text) ? NULL : text;
}

/* The entries that match somebody, as strings between commas; or NULL if there is none. */
static const char *list(struct import *import, const struct tgt_node *block, const char *name,
			translator *translate)
{
	const bool of_addresses = translate == translate_address;
	size_t size = 1;

	TGT_EACH(node, block, name) {
		size += strlen(import_quote(import, node->value)) + strlen(", ");
	}

	char *text = arena_alloc(&import->arena, size), *end = text;

	TGT_EACH(node, block, name) {
		const char *entry = translate(import, node->value);

		node->handled = true;
		if (entry && !import->arena.exhausted)
			end = stpcpy(stpcpy(end, end == text ? "" : ", "),
				     import_quote(import, entry));
		else if (!of_addresses || strcmp(node->value, "ALL") != 0)
			import_warn(import, node, "%s %s is not carried over, and admits nobody%s",
				    name, node->value,
				    of_addresses ? ": give an address alone, or a network" : "");
	}
	return end == text ? NULL : text;
}

/* Either of tgt's lists admits, but both of Platter's must. So one list is kept. */
const char *import_allow(struct import *import, const struct import_target *target)
{
	static const char *const lists[] = { "initiator-address", "initiator-name" };
	const struct tgt_node *block = target->block;
	const char *networks = list(import, block, lists[0], translate_address);
	const char *names = list(import, block, lists[1], translate_name);
	const bool is_open = tgt_find_value(block, lists[0], "ALL") ||
			     (!target->live && !tgt_find(block, lists[0]));

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		TGT_EACH(node, target->file, lists[i]) {
			node->handled = tgt_find_value(block, lists[i], node->value) != NULL;
		}
	if (is_open && !names)
		return "networks = [ \"0.0.0.0/0\", \"::/0\" ]";
	if (is_open)
		import_warn(import, tgt_find(block, lists[1]),
			    "stricter: tgt admitted everyone in spite of initiator-name; now only "
			    "these names may log in");
	if (is_open || !networks)
		return names ? arena_printf(&import->arena, "initiators = [ %s ]", names) : NULL;
	TGT_EACH(node, block, lists[1]) {
		if (translate_name(import, node->value))
			import_warn(import, node,
				    "stricter: tgt admitted initiator-name %s from any address; "
				    "now only "
				    "the listed addresses may log in",
				    node->value);
	}
	return arena_printf(&import->arena, "networks = [ %s ]", networks);
}

void import_refuse_isns(struct import *import)
{
	const struct tgt_node *root = import_root(import);
	struct tgt_node *control = tgt_find_value(root, "iSNSAccessControl", "On");

	if (control && tgt_find_value(root, "iSNS", "On"))
		import_fail(import, control,
			    "Platter can't ask an iSNS server whom to admit: give each target its "
			    "initiator-address, and turn iSNSAccessControl off");
}
