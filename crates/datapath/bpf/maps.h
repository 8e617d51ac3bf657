// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
// The maps, and the structs in them. src/layout.rs mirrors this file, and both assert the sizes.
// Pinned maps outlive the agent: a change here needs a new LAYOUT_VERSION in src/pins.rs.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>
#include <bpf/bpf_endian.h>

#define INLINE static __always_inline
#define ASSERT_SIZE(type, size) _Static_assert(sizeof(struct type) == (size), "layout of " #type)

#define MAX_PATHS 12

enum encapsulation {
    ENCAP_MPLS,
    ENCAP_MPLS_UDP,
    ENCAP_VXLAN,
};

// IPv4 addresses are stored mapped into IPv6.
struct address {
    __be32 words[4];
};

struct settings {
    struct address address;
    __u32 first_label;
    __u32 last_label;
    __u32 helper_ifindex;
    __be16 mpls_port;
    __be16 vxlan_port;
    __be16 bfd_port;
    __u8 ipv6;
    __u8 padding[3];
    __u16 epoch; // each agent stamps what it writes, so that it can find what it did not
};
ASSERT_SIZE(settings, 40);

struct lease {
    __u64 until; // CLOCK_MONOTONIC
    __u64 orderly;
};
ASSERT_SIZE(lease, 16);

struct interface {
    __u16 port;
    __u8 unmatched_to_host;
    __u8 found; // for the agent: what to restore
};
ASSERT_SIZE(interface, 4);

// An interface with the XDP fast path.
struct fast_link {
    __u16 mac[3];
};

struct port {
    __u64 id;
    __u32 ifindex;
    __u32 mtu;
    __u8 accepts;
    __u8 delivers;
    __u8 leased;
    __u8 held_down;
    __u8 is_veth;
    __u8 padding[3];
};
ASSERT_SIZE(port, 24);

struct service_key {
    __u32 label;
    __u32 vid;
};

// A tag is its TPID, then its TCI, in host order.
struct rewrite {
    __u32 tags[2];
    __u8 pop;
    __u8 push;
    __u8 padding[2];
};
ASSERT_SIZE(rewrite, 12);

enum selector {
    SELECT_TWO_TAGS,
    SELECT_ONE_TAG,
    SELECT_BUNDLE,
    SELECT_UNTAGGED,
    SELECT_PORT,
};

struct entrance_key {
    __u16 port;
    __u8 selector;
    __u8 s_tag;
    __u16 outer;
    __u16 inner;
};
ASSERT_SIZE(entrance_key, 8);

// The kernel may reuse a replaced hash element at once, even while a program still reads it. So entrances, exits and
// services repeat their key, which a reader checks after it has copied what it needs.
struct entrance {
    struct entrance_key key;
    struct service_key service;
    __u32 vid;
    struct rewrite rewrite;
    __u16 epoch;
    __u8 disabled;
    __u8 padding;
};
ASSERT_SIZE(entrance, 36);

// Keyed by label and normalized VID.
struct exit {
    struct service_key key;
    __u32 service_vid;
    struct rewrite rewrite;
    __u16 port;
    __u16 epoch;
    __u8 verify;
    __u8 disabled;
    __u8 padding[2];
};
ASSERT_SIZE(exit, 32);

struct wire {
    __u8 encapsulation;
    __u8 control_word;
    __u8 flow_label;
    __u8 normalized_tags;
    __u16 epoch;
    __u8 padding[2];
    __u64 policer_due;
    char id[48];
};
ASSERT_SIZE(wire, 64);

enum usage {
    USAGE_ACTIVE,
    USAGE_FALLBACK,
    USAGE_PROTECT,
    USAGE_LISTEN,
};

struct path {
    __u32 label;
    __u16 pe;
    __u16 site; // 0: single-homed, always live
    __u8 usage;
    __u8 local;
    __u8 sibling;
    __u8 framing;
};
ASSERT_SIZE(path, 12);

#define FRAMING_CONTROL_WORD 1
#define FRAMING_FLOW_LABEL 2
#define FRAMING_ENTROPY_LABEL 4

enum gate {
    GATE_CLOSED,
    GATE_OPEN,
    GATE_BACKUP,
};

struct service {
    __u32 label;
    __u8 encapsulation;
    __u8 gate;
    __u8 active_paths;
    __u8 path_count;
    __u16 primary_site;
    __u16 epoch;
    __u8 padding[4];
    __u64 bytes_per_second;
    __u8 traffic_class[8];
    __u8 dscp[8];
    struct path paths[MAX_PATHS];
};
ASSERT_SIZE(service, 184);
_Static_assert(offsetof(struct service, paths) == 40, "layout of service");

struct site {
    __u8 live;
    __u8 used;
    __u8 esi[10];
    struct address pe;
};
ASSERT_SIZE(site, 28);

struct hop {
    __u32 ifindex; // 0: unresolved
    __u32 mtu;
    __u8 macs[12];
};

struct pe {
    struct address address;
    struct hop ip;
    struct hop mpls;
    __u32 transport_label;
    __u32 used;
};
ASSERT_SIZE(pe, 64);

#define IMPLICIT_NULL 3

struct meter {
    __u64 frames_in;
    __u64 bytes_in;
    __u64 frames_out;
    __u64 bytes_out;
};
ASSERT_SIZE(meter, 32);

struct drop_key {
    __u32 subject; // a label, or SUBJECT_PORT and a port
    __u32 reason;
};

#define SUBJECT_PORT 0x80000000

// The agent's request to send what follows along a path, as an OAM message.
struct injection {
    __u8 macs[12];
    __be16 type;
    __u8 encapsulation;
    __u8 ipv6;
    struct path path;
};
ASSERT_SIZE(injection, 28);

// An OAM message for the agent.
struct punt {
    __u32 label;
    __u32 length;
    struct address source; // zero over native MPLS
    __u8 data[96];
};
ASSERT_SIZE(punt, 120);

#define MAP(name, kind, key_type, value_type, entries, flags)                                                          \
    struct {                                                                                                           \
        __uint(type, BPF_MAP_TYPE_##kind);                                                                             \
        __type(key, key_type);                                                                                         \
        __type(value, value_type);                                                                                     \
        __uint(max_entries, entries);                                                                                  \
        __uint(map_flags, flags);                                                                                      \
    } name SEC(".maps")

MAP(settings, ARRAY, __u32, struct settings, 1, 0);
MAP(lease, ARRAY, __u32, struct lease, 1, 0);
MAP(ports, ARRAY, __u32, struct port, 4096, 0);
MAP(sites, ARRAY, __u32, struct site, 16384, 0);
MAP(pes, ARRAY, __u32, struct pe, 4096, 0);
MAP(drops, PERCPU_ARRAY, __u32, __u64, 32, 0);
MAP(totals, PERCPU_ARRAY, __u32, struct meter, 1, 0);
MAP(interfaces, HASH, __u32, struct interface, 4096, BPF_F_NO_PREALLOC);
MAP(fast_links, HASH, __u32, struct fast_link, 256, BPF_F_NO_PREALLOC);
// The loader sizes these.
MAP(entrances, HASH, struct entrance_key, struct entrance, 1, BPF_F_NO_PREALLOC);
MAP(exits, HASH, struct service_key, struct exit, 1, BPF_F_NO_PREALLOC);
MAP(services, HASH, struct service_key, struct service, 1, BPF_F_NO_PREALLOC);
MAP(wires, HASH, __u32, struct wire, 1, BPF_F_NO_PREALLOC);
MAP(meters, PERCPU_HASH, __u32, struct meter, 1, BPF_F_NO_PREALLOC);
MAP(wire_drops, HASH, struct drop_key, __u64, 1, BPF_F_NO_PREALLOC);

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 256 * 1024);
} punts SEC(".maps");

INLINE void *slot(void *array, __u32 index) {
    return bpf_map_lookup_elem(array, &index);
}
