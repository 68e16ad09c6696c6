/* A user of Osmocom's SCCP, at point code 100 and subsystem 7, as an ASP of 127.0.0.1.
 *
 *   sccp-echo m3ua|sua PORT CONTEXT     With a context of 0 it registers its point code.
 *
 * It returns unitdata to its sender, accepts each connection, and returns its data.
 * Unitdata of "call" has it open a connection to the sender instead, and data of "bye" release one.
 * A request of "brief" is accepted, answered and released at once.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <osmocom/core/application.h>
#include <osmocom/core/logging.h>
#include <osmocom/core/select.h>
#include <osmocom/sigtran/osmo_ss7.h>
#include <osmocom/sigtran/sccp_helpers.h>

enum { POINT_CODE = 100, SUBSYSTEM = 7, NATIONAL = 2, FIRST_OUTGOING = 1000 };

static bool says(struct msgb *msg, const char *word)
{
	return msg->l2h && msgb_l2len(msg) == strlen(word) && !memcmp(msg->l2h, word, strlen(word));
}

static int indicate(struct osmo_prim_hdr *oph, void *context)
{
	static uint32_t outgoing = FIRST_OUTGOING;
	struct osmo_sccp_user *user = context;
	struct osmo_scu_prim *p = (struct osmo_scu_prim *)oph;
	struct osmo_scu_unitdata_param *unit = &p->u.unitdata;
	const uint8_t *data = oph->msg->l2h;
	unsigned size = data ? msgb_l2len(oph->msg) : 0;

	switch (OSMO_PRIM_HDR(oph)) {
	case OSMO_PRIM(OSMO_SCU_PRIM_N_UNITDATA, PRIM_OP_INDICATION):
		if (says(oph->msg, "call"))
			osmo_sccp_tx_conn_req(user, outgoing++, &unit->called_addr, &unit->calling_addr, data, size);
		else
			osmo_sccp_tx_unitdata(user, &unit->called_addr, &unit->calling_addr, data, size);
		break;
	case OSMO_PRIM(OSMO_SCU_PRIM_N_CONNECT, PRIM_OP_INDICATION):
		osmo_sccp_tx_conn_resp(user, p->u.connect.conn_id, &p->u.connect.called_addr, data, size);
		if (says(oph->msg, "brief")) {
			osmo_sccp_tx_data(user, p->u.connect.conn_id, data, size);
			osmo_sccp_tx_disconn(user, p->u.connect.conn_id, NULL, 0);
		}
		break;
	case OSMO_PRIM(OSMO_SCU_PRIM_N_DATA, PRIM_OP_INDICATION):
		fprintf(stderr, "got %.*s\n", (int)size, data);
		if (says(oph->msg, "bye"))
			osmo_sccp_tx_disconn(user, p->u.data.conn_id, NULL, 0);
		else
			osmo_sccp_tx_data(user, p->u.data.conn_id, data, size);
		break;
	case OSMO_PRIM(OSMO_SCU_PRIM_N_DISCONNECT, PRIM_OP_INDICATION):
		fprintf(stderr, "released with cause %u\n", p->u.disconnect.cause & 0xff);
		break;
	}
	msgb_free(oph->msg);
	return 0;
}

int main(int argc, char **argv)
{
	static const struct log_info no_categories;

	if (argc != 4) {
		fprintf(stderr, "usage: sccp-echo m3ua|sua PORT CONTEXT\n");
		return 2;
	}
	enum osmo_ss7_asp_protocol protocol = strcmp(argv[1], "sua") ? OSMO_SS7_ASP_PROT_M3UA : OSMO_SS7_ASP_PROT_SUA;
	osmo_init_logging2(NULL, &no_categories);
	osmo_ss7_init();
	struct osmo_sccp_instance *sccp =
		osmo_sccp_simple_client(NULL, "echo", POINT_CODE, protocol, 0, "127.0.0.1", atoi(argv[2]), "127.0.0.1");
	if (!sccp || !osmo_sccp_user_bind(sccp, "echo", indicate, SUBSYSTEM)) {
		fprintf(stderr, "sccp-echo: the stack did not start\n");
		return 1;
	}
	struct osmo_ss7_instance *ss7 = osmo_sccp_get_ss7(sccp);
	ss7->cfg.network_indicator = NATIONAL;
	osmo_ss7_as_find_by_proto(ss7, protocol)->cfg.routing_key.context = atoi(argv[3]);
	/* The library's layer manager would register in M3UA's form, even over SUA. Without one the ASP goes active by itself. */
	if (atoi(argv[3]))
		osmo_ss7_asp_find_by_name(ss7, "asp-clnt-echo")->lm = NULL;
	for (;;)
		osmo_select_main(0);
}
