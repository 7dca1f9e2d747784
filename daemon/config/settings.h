/* Every setting of platter.conf(5), as tables, and the rules that hold between settings. */
#pragma once

#include "daemon/config/reader.h"

extern const struct schema top_schema;

/* The schemas' hooks, in rules.c. */
void target_begin(struct reader *reader, void *object);
void lun_begin(struct reader *reader, void *object);

typedef void group_rules(struct reader *reader, const config_setting_t *group, void *object);

group_rules top_rules, iscsi_rules, discovery_rules, target_rules, lun_rules;
group_rules bus_rules, chap_rules, mutual_chap_rules;

/* In library.c. */
void library_begin(struct reader *reader, void *object);
group_rules library_rules;

/* Gives a target that has a library its LUNs. `group` is the target's. */
void library_expand(struct reader *reader, const config_setting_t *group,
		    struct target_config *target);

/* real.c. Returns the store's name, or NULL. */
const char *passthrough_rules(struct reader *reader, const config_setting_t *group,
			      struct lun_config *lun, const char *label);

/* network.c. Likewise, for the rbd and nbd backends. */
const char *network_rules(struct reader *reader, const config_setting_t *group,
			  struct lun_config *lun, const char *label);

/* remote.c. The first sets the unit's `real`, and its path to the URL without credentials. */
void remote_rules(struct reader *reader, const config_setting_t *group, struct lun_config *lun,
		  const char *label);
void remote_misplaced_rules(struct reader *reader, const config_setting_t *group,
			    struct lun_config *lun);

/* RFC 7143 9.2.1: no secret of any initiator may also be that of any target. Takes NULL. */
void secret_claim(struct reader *reader, const config_setting_t *node, const char *secret,
		  bool is_mutual);
