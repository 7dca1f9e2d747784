/* The settings of a LUN on the iscsi backend. No message here quotes the URL as it was given. */
#include <nettle/sha2.h>
#include <string.h>

#include "backend/remote.h"
#include "backend/remote_url.h"
#include "base/bytes.h"
#include "base/text.h"
#include "daemon/config/path.h"
#include "daemon/config/settings.h"
#include "daemon/config/values.h"

enum {
	NAME_DIGEST_SIZE = 8
};

/*
 * What stays the same for one daemon on one machine, and differs for any other. machine-id(5)
 * asks that the ID itself be kept off the network.
 */
static void digest_daemon(struct reader *reader, const char *purpose,
			  uint8_t digest[SHA256_DIGEST_SIZE])
{
	struct text_file id = { .name = "/etc/machine-id" };
	char host[HOST_NAME_MAX + 1] = "";
	struct sha256_ctx context;
	struct error error;

	if (!text_file_read(&id, &reader->scratch, &error) || !id.text[0]) {
		gethostname(host, HOST_NAME_MAX);
		id.text = host;
	}

	const char *const parts[] = { "platter", id.text, reader->config->state_dir ?: "",
				      purpose };

	sha256_init(&context);
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		sha256_update(&context, strlen(parts[i]) + 1, (const uint8_t *)parts[i]);
	sha256_digest(&context, SHA256_DIGEST_SIZE, digest);
}

static const char *default_initiator_name(struct reader *reader)
{
	uint8_t digest[SHA256_DIGEST_SIZE];
	char hex[2 * NAME_DIGEST_SIZE + 1];

	digest_daemon(reader, "", digest);
	return arena_printf(&reader->config->arena, "iqn.2026-12.example.platter:initiator.%s",
			    hex_encode(hex, digest, NAME_DIGEST_SIZE));
}

/* Fills in `credential` from the URL, if that has one, and checks it from either source. */
static void merge_credential(struct reader *reader, const config_setting_t *group, bool is_mutual,
			     struct iscsi_credential *credential, const char *user,
			     const char *secret)
{
	const char *name = is_mutual ? "mutual_chap" : "chap";
	const config_setting_t *url = config_setting_get_member(group, "url");
	const config_setting_t *node = config_setting_get_member(group, name);

	if (*user && node) {
		reader_error(reader, node, "%s is in the url as well: give it once", name);
	} else if (*user) {
		value_keep(reader, user, &credential->user);
		value_keep_secret(reader, url, secret, &credential->secret);
		secret_claim(reader, url, credential->secret, is_mutual);
	} else if (credential->secret && strlen(credential->secret) > REMOTE_TEXT_MAX) {
		reader_error(reader, node, "a secret for the iscsi backend has at most %d bytes",
			     REMOTE_TEXT_MAX);
	}
}

static void credential_rules(struct reader *reader, const config_setting_t *group,
			     struct remote_config *remote, const struct remote_url *url)
{
	const struct iscsi_credential *chap = &remote->chap, *mutual = &remote->mutual_chap;
	const unsigned errors = reader->report.errors;

	merge_credential(reader, group, false, &remote->chap, url->user, url->secret);
	merge_credential(reader, group, true, &remote->mutual_chap, url->mutual_user,
			 url->mutual_secret);
	if (reader->report.errors != errors)
		return;
	if (mutual->user && !chap->user)
		reader_error(reader, group,
			     "mutual CHAP needs CHAP beside it: an initiator proves itself first");
}

void remote_rules(struct reader *reader, const config_setting_t *group, struct lun_config *lun,
		  const char *label)
{
	const config_setting_t *node = config_setting_get_member(group, "url");
	struct remote_config *remote = &lun->remote;
	struct real_options *options = &lun->unit.real;
	const char *own = reader->target->iscsi.name;
	uint8_t digest[SHA256_DIGEST_SIZE];
	struct remote_url url;
	struct error error;

	if (config_setting_get_member(group, "path"))
		reader_error(reader, config_setting_get_member(group, "path"),
			     "path has no meaning for the iscsi backend");
	lun->unit.options.path = NULL;
	if (!node)
		reader_error(reader, group, "a LUN on the iscsi backend needs a url");
	if (!remote->url)
		return;
	if (!remote_url_parse(&url, remote->url, &error)) {
		reader_error(reader, node, "url: %s", error.text);
		return;
	}
	/* An iSCSI name is unique in the world (RFC 7143 4.2.7.1), whatever the portal. */
	if (own && strcasecmp(url.target, own) == 0 && url.lun == lun->unit.lun)
		reader_error(reader, node, "url names this very LUN: each command would come back");
	credential_rules(reader, group, remote, &url);
	digest_daemon(reader, label, digest);
	options->path = arena_printf(&reader->config->arena, "iscsi://%s/%s/%u", url.portal,
				     url.target, url.lun);
	options->initiator_name = remote->initiator_name ?: default_initiator_name(reader);
	options->isid = get_be64(digest);
	options->user = remote->chap.user;
	options->secret = remote->chap.secret;
	options->mutual_user = remote->mutual_chap.user;
	options->mutual_secret = remote->mutual_chap.secret;
	options->timeout = remote->timeout ?: REMOTE_TIMEOUT_DEFAULT;
	explicit_bzero(&url, sizeof(url));
	lun->unit.options.path = options->path;
}

/* A path is shown in many places, and a URL may hold a secret. */
static void refuse_url_as_path(struct reader *reader, const config_setting_t *group,
			       struct lun_config *lun)
{
	const char *path = lun->unit.options.path;
	const struct url_kind *kind = path ? path_url_kind(path) : NULL;

	if (!kind)
		return;
	reader_error(reader, config_setting_get_member(group, "path"),
		     "an %s URL is no path: set backend = \"%s\", and give it as url",
		     kind->protocol, kind->backend);
	lun->unit.options.path = NULL;
}

void remote_misplaced_rules(struct reader *reader, const config_setting_t *group,
			    struct lun_config *lun)
{
	const bool iscsi = lun->unit.backend->real == &real_iscsi;
	const bool nbd = lun->unit.backend == &backend_nbd, rbd = lun->unit.backend == &backend_rbd;
	const struct {
		const char *name;
		bool applies;
		const char *owners;
	} settings[] = {
		{ "url", iscsi || nbd, "iscsi and nbd backends" },
		{ "remote_timeout", iscsi || nbd, "iscsi and nbd backends" },
		{ "initiator_name", iscsi, "iscsi backend" },
		{ "chap", iscsi, "iscsi backend" },
		{ "mutual_chap", iscsi, "iscsi backend" },
		{ "image", rbd, "rbd backend" },
		{ "ceph_conf", rbd, "rbd backend" },
		{ "ceph_user", rbd, "rbd backend" },
		{ "gateway_timeout", rbd, "rbd backend" },
	};

	refuse_url_as_path(reader, group, lun);
	for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
		const config_setting_t *node = config_setting_get_member(group, settings[i].name);

		if (node && !settings[i].applies)
			reader_error(reader, node, "in a LUN, %s has a meaning only for the %s",
				     settings[i].name, settings[i].owners);
	}
}
