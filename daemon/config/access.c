/* The values that say where the daemon is reached, and by whom. */
#include "daemon/config/access.h"

#include <ctype.h>
#include <string.h>

#include "daemon/config/endpoints.h"
#include "daemon/config/values.h"

enum {
	HOST_LENGTH_MAX = 253,
	PORT_DIGITS_MAX = 5
};

bool read_portal(struct reader *reader, const config_setting_t *node, const struct setting *setting,
		 void *member)
{
	const char *text = value_trimmed(reader, node, setting);
	struct error error;

	return text && (address_parse(member, text, ISCSI_PORT, &error) ||
			reader_error(reader, node, "%s: %s", setting->name, error.text));
}

bool read_metrics(struct reader *reader, const config_setting_t *node,
		  const struct setting *setting, void *member)
{
	const char *text = value_trimmed(reader, node, setting);
	struct error error;

	return text &&
	       ((metrics_are_built(&error) && address_parse(member, text, METRICS_PORT, &error)) ||
		reader_error(reader, node, "%s: %s", setting->name, error.text));
}

static bool is_port(const char *text)
{
	const size_t length = strspn(text, "0123456789");
	const unsigned long port = strtoul(text, NULL, 10);

	return length <= PORT_DIGITS_MAX && !text[length] && text[0] != '0' && port >= 1 &&
	       port <= UINT16_MAX;
}

/* A name has a letter, which keeps a mistyped IPv4 address from passing for one. */
static bool is_host_name(const char *text)
{
	bool has_letter = false;
	size_t length = 0;

	for (; text[length] && text[length] != ':'; length++) {
		has_letter |= isalpha((unsigned char)text[length]) != 0;
		if (!isalnum((unsigned char)text[length]) && !strchr("-._", text[length]))
			return false;
	}
	return has_letter && length <= HOST_LENGTH_MAX &&
	       (!text[length] || is_port(text + length + 1));
}

static bool is_reachable_address(const char *text)
{
	union address address;
	struct error error;

	return address_parse(&address, text, ISCSI_PORT, &error) && !strchr(text, '%') &&
	       !address_is_wildcard(&address) && address_port(&address) != 0;
}

bool read_advertised(struct reader *reader, const config_setting_t *node,
		     const struct setting *setting, void *member)
{
	const char *text = value_trimmed(reader, node, setting);

	if (!text)
		return false;
	if (!is_host_name(text) && !is_reachable_address(text))
		return reader_error(reader, node,
				    "%s: \"%s\" is not a HOST[:PORT] that an initiator can reach, "
				    "such as san.example.com, 192.0.2.1:3260 or [2001:db8::1]",
				    setting->name, text);
	return value_keep(reader, text, member);
}

/* Initiators differ on the port that a TargetAddress without one means, so it always gets one. */
bool read_redirection(struct reader *reader, const config_setting_t *node,
		      const struct setting *setting, void *member)
{
	char **text = member, numeric[ADDRESS_TEXT_SIZE];
	union address address;
	struct error error;

	if (!read_advertised(reader, node, setting, member))
		return false;
	if (!address_parse(&address, *text, ISCSI_PORT, &error)) {
		if (!strchr(*text, ':'))
			*text = arena_printf(&reader->config->arena, "%s:%d", *text, ISCSI_PORT);
		return *text != NULL;
	}
	for (size_t i = 0; i < reader->config->listen_count; i++)
		if (address_equal(&address, &reader->config->listen[i]))
			return reader_error(reader, node,
					    "%s is a portal of this daemon, which would redirect "
					    "the login again",
					    *text);
	return value_keep(reader, address_format(&address, numeric), member);
}

bool network_has_host_bits(const struct network *network)
{
	const bool v4 = network->base.any.sa_family == AF_INET;
	const uint8_t *bytes = v4 ? (const uint8_t *)&network->base.v4.sin_addr
				  : network->base.v6.sin6_addr.s6_addr;
	const size_t bits = 8 * (v4 ? sizeof(struct in_addr) : sizeof(struct in6_addr));

	for (size_t bit = network->prefix; bit < bits; bit++)
		if (bytes[bit / 8] & (0x80 >> bit % 8))
			return true;
	return false;
}

bool read_network(struct reader *reader, const config_setting_t *node,
		  const struct setting *setting, void *member)
{
	const char *text = value_trimmed(reader, node, setting);
	struct error error;

	if (!text)
		return false;
	if (!network_parse(member, text, &error))
		return reader_error(reader, node, "%s: %s", setting->name, error.text);
	if (strchr(text, '%'))
		reader_warning(reader, node, "%s admits from every interface: a zone is ignored",
			       text);
	if (network_has_host_bits(member))
		reader_warning(reader, node,
			       "%s admits its whole network; for one host, leave out the /", text);
	return true;
}

bool read_target_name(struct reader *reader, const config_setting_t *node,
		      const struct setting *setting, void *member)
{
	char *name = value_trimmed(reader, node, setting);
	struct error error;

	if (!name)
		return false;
	if (!iscsi_name_check(name, &error))
		return reader_error(reader, node, "%s", error.text);
	if (!text_is_utf8(name, strlen(name)))
		return reader_error(reader, node, "an iSCSI name must be UTF-8");

	bool is_ascii = true;

	for (char *at = name; *at; at++) {
		is_ascii &= isascii(*at);
		*at = (char)tolower((unsigned char)*at);
	}
	if (!is_ascii)
		reader_warning(reader, node,
			       "%s is not ASCII: hosts must send those letters exactly, so write "
			       "them in lower case and normalised (RFC 3722)",
			       name);

	const struct claim *first = reader_claim(reader, node, "target", name, NULL);

	if (first)
		return reader_error(reader, node, "target %s is given twice: the first is at %s:%u",
				    name, first->place.file->name, first->place.line);
	return value_keep(reader, name, member);
}

bool initiator_is_pattern(const char *name)
{
	return !*name || strpbrk(name, "*?, \t") || strcasecmp(name, "ALL") == 0;
}

static bool read_initiator(struct reader *reader, const config_setting_t *node,
			   const struct setting *setting, void *member, bool of_lun)
{
	const char *name = value_trimmed(reader, node, setting);
	struct error error;

	if (!name)
		return false;
	if (initiator_is_pattern(name))
		return reader_error(
			reader, node,
			"\"%s\": each string of %s is one whole name, without wildcards%s", name,
			setting->name, of_lun ? "" : "; to admit any name, give networks alone");
	/* Initiators with ill-formed names exist, and have to be listed as they are. */
	if (!(of_lun && strcasecmp(name, BUS_INITIATORS) == 0) && !iscsi_name_check(name, &error))
		reader_warning(reader, node, "%s", error.text);
	return value_keep(reader, name, member);
}

bool read_initiator_name(struct reader *reader, const config_setting_t *node,
			 const struct setting *setting, void *member)
{
	return read_initiator(reader, node, setting, member, false);
}

bool read_lun_initiator(struct reader *reader, const config_setting_t *node,
			const struct setting *setting, void *member)
{
	return read_initiator(reader, node, setting, member, true);
}

bool read_own_name(struct reader *reader, const config_setting_t *node,
		   const struct setting *setting, void *member)
{
	const char *name = value_trimmed(reader, node, setting);
	struct error error;

	if (name && !iscsi_name_check(name, &error))
		return reader_error(reader, node, "%s", error.text);
	return name && value_keep(reader, name, member);
}

bool read_url(struct reader *reader, const config_setting_t *node, const struct setting *setting,
	      void *member)
{
	const char *url = value_trimmed(reader, node, setting);

	return url && value_keep(reader, url, member);
}

static bool keep_secret(struct reader *reader, const config_setting_t *node,
			const struct text_file *file, const char *secret, void *member)
{
	if (strlen(secret) < SECRET_LENGTH_MIN || strlen(secret) > SECRET_LENGTH_MAX)
		return reader_error(reader, node, "a secret must have from %d to %d bytes",
				    SECRET_LENGTH_MIN, SECRET_LENGTH_MAX);
	if (file->world_readable && !reader_claim(reader, node, "exposed", file->name, NULL))
		reader_warning(reader, node,
			       "%s holds a secret and is world-readable: run chmod o-r on it",
			       file->name);
	return value_keep(reader, secret, member);
}

bool value_keep_secret(struct reader *reader, const config_setting_t *node, const char *secret,
		       void *member)
{
	return keep_secret(reader, node, reader_place(reader, node).file, secret, member);
}

bool read_secret(struct reader *reader, const config_setting_t *node, const struct setting *setting,
		 void *member)
{
	const char *secret = value_string(reader, node, setting);

	return secret && value_keep_secret(reader, node, secret, member);
}

bool read_secret_file(struct reader *reader, const config_setting_t *node,
		      const struct setting *setting, void *member)
{
	struct text_file file = { 0 };
	struct error error;

	if (!read_path(reader, node, setting, &file.name))
		return false;
	/* A name that leads to no file may be the secret itself, so it is not shown. */
	if (!text_file_read(&file, &reader->scratch, &error))
		return reader_error(reader, node, "cannot read the secret_file: %s", error.text);

	char *end = strchrnul(file.text, '\n');

	if (end[strspn(end, "\n")])
		return reader_error(reader, node, "%s must hold the secret alone, on one line",
				    file.name);
	*end = '\0';
	return keep_secret(reader, node, &file, file.text, member);
}
