/* libss7's MTP2 alone, which sends back each MSU that it accepts. It listens on a socket, as ss7_peer does. */
#include <libss7.h>

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

/* The library exports these, and has no header for them. */
struct mtp2;
struct ss7_msg;
struct ss7_msg *ss7_msg_new(void);
unsigned char *ss7_msg_userpart(struct ss7_msg *m);
void ss7_msg_userpart_len(struct ss7_msg *m, int length);
int mtp2_msu(struct mtp2 *link, struct ss7_msg *m);

static void fail(const char *what)
{
	perror(what);
	exit(1);
}

/* This takes the place of the library's own, so that MTP3 and ISUP cost nothing. The MSU begins with its SIO. */
int mtp3_receive(struct ss7 *ss7, struct mtp2 *link, void *msu, int length)
{
	(void)ss7;
	struct ss7_msg *m = ss7_msg_new();
	if (!m)
		fail("ss7_msg_new");
	memcpy(ss7_msg_userpart(m) - 1, msu, length);
	ss7_msg_userpart_len(m, length - 1);
	return mtp2_msu(link, m);
}

static void on_text(struct ss7 *ss7, char *text)
{
	(void)ss7;
	fputs(text, stderr);
}

int main(int argc, char **argv)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	if (argc != 2 || strlen(argv[1]) >= sizeof address.sun_path) {
		fputs("usage: mtp2_echo PATH\n", stderr);
		return 2;
	}
	strcpy(address.sun_path, argv[1]);
	int listener = socket(AF_UNIX, SOCK_SEQPACKET, 0);
	if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, 1))
		fail(argv[1]);
	fputs("listening\n", stderr);
	int fd = accept(listener, NULL, NULL);
	if (fd < 0)
		fail("accept");

	ss7_set_error(on_text);
	ss7_set_message(on_text);
	struct ss7 *ss7 = ss7_new(SS7_ITU);
	/* With this transport it sends a FISU only on a change, which is its cheapest way. */
	if (!ss7 || ss7_add_link(ss7, SS7_TRANSPORT_DAHDIMTP2, fd, 0, 1) || ss7_start(ss7))
		fail("starting libss7");
	for (;;) {
		struct pollfd p = { .fd = fd, .events = POLLIN | (ss7_pollflags(ss7, fd) & POLLOUT) };
		if (poll(&p, 1, 10) < 0)
			fail("poll");
		if (p.revents & (POLLHUP | POLLERR))
			return 0;
		if (p.revents & POLLIN)
			ss7_read(ss7, fd);
		if (p.revents & POLLOUT)
			ss7_write(ss7, fd);
		ss7_schedule_run(ss7);
	}
}
