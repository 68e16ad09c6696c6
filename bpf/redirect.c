//go:build ignore

/* Sends the TDMoE frames of configured peers to the AF_XDP socket of the queue
 * that received them, and passes everything else to the kernel. */

#include <linux/bpf.h>
#include <linux/if_ether.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define ETH_P_TDMOE 0xd00d
#define TAG_SIZE 4

/* What names a span, in wire order. */
struct address {
	__u8 destination[ETH_ALEN];
	__u8 source[ETH_ALEN];
	__u8 vlan[2]; /* zero without a tag */
	__u8 subaddress[2];
};

/* The loader sets the size of both maps. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__type(key, struct address);
	__type(value, __u8);
} peers SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__type(key, __u32);
	__type(value, __u32);
} sockets SEC(".maps");

SEC("xdp")
int spangate_tdmoe(struct xdp_md *ctx)
{
	struct ethhdr *eth = (void *)(long)ctx->data;
	__u8 *payload = (__u8 *)(eth + 1);
	__u8 *end = (__u8 *)(long)ctx->data_end;
	struct address key = {};
	__be16 type;

	if (payload > end)
		return XDP_PASS;
	type = eth->h_proto;
	if (type == bpf_htons(ETH_P_8021Q)) {
		if (payload + TAG_SIZE > end)
			return XDP_PASS;
		key.vlan[0] = payload[0] & 0x0f;
		key.vlan[1] = payload[1];
		__builtin_memcpy(&type, payload + 2, sizeof type);
		payload += TAG_SIZE;
	}
	if (payload + sizeof key.subaddress > end || type != bpf_htons(ETH_P_TDMOE))
		return XDP_PASS;
	__builtin_memcpy(key.destination, eth->h_dest, ETH_ALEN);
	__builtin_memcpy(key.source, eth->h_source, ETH_ALEN);
	__builtin_memcpy(key.subaddress, payload, sizeof key.subaddress);
	if (!bpf_map_lookup_elem(&peers, &key))
		return XDP_PASS;
	return bpf_redirect_map(&sockets, ctx->rx_queue_index, XDP_PASS);
}
