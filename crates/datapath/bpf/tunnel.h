// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
// The headers that carry a frame across the core: reading them, and writing them.
#pragma once

#include <linux/udp.h>

#include "frame.h"

#define LABEL_BOTTOM 0x100
#define LABEL_ENTROPY_INDICATOR 7
#define LABEL_IPV6_EXPLICIT_NULL 2
#define TTL_DATA 255
#define TTL_RELAYED 3 // marks egress protection
#define TTL_OAM 1     // RFC 5085 section 5.1.3
#define VXLAN_VALID 0x08000000
#define CHANNEL_IPV4 0x10000021 // RFC 4385
#define CHANNEL_IPV6 0x10000057

// What the outer headers of an arriving packet say.
struct arrival {
    struct address source;
    struct address destination;
    __u32 label;
    __u8 encapsulation;
    __u8 ttl;
    __u8 bottom;
    __u8 normalized_tags; // from the label's wire
};

INLINE bool same_address(const struct address *a, const struct address *b) {
    return !((a->words[0] ^ b->words[0]) | (a->words[1] ^ b->words[1]) | (a->words[2] ^ b->words[2]) |
             (a->words[3] ^ b->words[3]));
}

INLINE bool read_ip(struct cursor *cursor, __be16 type, struct arrival *arrival) {
    if (type == bpf_htons(ETH_P_IP)) {
        struct iphdr *ip = TAKE(cursor, struct iphdr);
        if (!ip || ip->ihl != 5 || ip->protocol != IPPROTO_UDP || ip->frag_off & bpf_htons(IP_FRAGMENT))
            return false;
        arrival->source = (struct address){{0, 0, bpf_htonl(0xffff), ip->saddr}};
        arrival->destination = (struct address){{0, 0, bpf_htonl(0xffff), ip->daddr}};
        return true;
    }
    struct ipv6hdr *ip = type == bpf_htons(ETH_P_IPV6) ? TAKE(cursor, struct ipv6hdr) : NULL;
    if (!ip || ip->nexthdr != IPPROTO_UDP)
        return false;
    __builtin_memcpy(&arrival->source, &ip->saddr, sizeof(arrival->source));
    __builtin_memcpy(&arrival->destination, &ip->daddr, sizeof(arrival->destination));
    return true;
}

// Finds the service label, behind an explicit null and an entropy label if the last router left them.
INLINE bool read_labels(struct cursor *cursor, struct arrival *arrival) {
    __be32 *entry = TAKE(cursor, __be32);
    if (!entry)
        return false;
    __u32 top = bpf_ntohl(*entry);
    if (!(top & LABEL_BOTTOM) && (top >> 12 == 0 || top >> 12 == LABEL_IPV6_EXPLICIT_NULL)) {
        if (!(entry = TAKE(cursor, __be32)))
            return false;
        top = bpf_ntohl(*entry);
    }
    if (!(top & LABEL_BOTTOM) && top >> 12 == LABEL_ENTROPY_INDICATOR) {
        if (!(entry = take(cursor, 8)))
            return false;
        top = bpf_ntohl(entry[1]);
    }
    arrival->label = top >> 12;
    arrival->bottom = (top & LABEL_BOTTOM) != 0;
    arrival->ttl = top;
    return true;
}

// Whether the packet is tunnel traffic with a label from our range. Anything else is not ours to touch.
INLINE bool read_tunnel(struct cursor *cursor, const struct settings *own, struct arrival *arrival) {
    struct ethhdr *eth = TAKE(cursor, struct ethhdr);
    if (!eth)
        return false;
    if (eth->h_proto == bpf_htons(ETH_P_MPLS_UC)) {
        arrival->encapsulation = ENCAP_MPLS;
    } else {
        struct udphdr *udp = read_ip(cursor, eth->h_proto, arrival) ? TAKE(cursor, struct udphdr) : NULL;
        if (!udp || (udp->dest != own->mpls_port && udp->dest != own->vxlan_port))
            return false;
        arrival->encapsulation = udp->dest == own->mpls_port ? ENCAP_MPLS_UDP : ENCAP_VXLAN;
    }
    if (arrival->encapsulation == ENCAP_VXLAN) {
        __be32 *vxlan = take(cursor, 8);
        if (!vxlan || !(vxlan[0] & bpf_htonl(VXLAN_VALID)))
            return false;
        arrival->label = bpf_ntohl(vxlan[1]) >> 8;
    } else if (!read_labels(cursor, arrival)) {
        return false;
    }
    return arrival->label >= own->first_label && arrival->label <= own->last_label;
}

// Everything that the outer headers of a leaving frame depend on.
struct departure {
    struct path path;
    __u32 channel; // an associated channel header in place of the control word, or 0
    __u64 bytes_per_second;
    __u8 encapsulation;
    __u8 traffic_class;
    __u8 dscp;
    __u8 ttl;
};

// The length of the outer headers after the Ethernet header.
INLINE __u32 tunnel_length(const struct departure *out, const struct settings *own, const struct pe *pe) {
    __u32 framing = out->path.framing;
    __u32 stack = 4 + (framing & FRAMING_CONTROL_WORD) * 4 + (framing & FRAMING_FLOW_LABEL) * 2;
    if (out->encapsulation == ENCAP_MPLS)
        return stack + (framing & FRAMING_ENTROPY_LABEL) * 2 + (pe->transport_label == IMPLICIT_NULL ? 0 : 4);
    __u32 udp = (own->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr)) + sizeof(struct udphdr);
    return udp + (out->encapsulation == ENCAP_VXLAN ? 8 : stack);
}

INLINE bool write_word(struct cursor *cursor, __u32 word) {
    __be32 *at = TAKE(cursor, __be32);
    if (at)
        *at = bpf_htonl(word);
    return at;
}

INLINE bool write_labels(struct cursor *cursor, const struct departure *out, __u32 transport, __u32 hash) {
    __u32 class = out->traffic_class << 9, framing = out->path.framing;
    __u32 flow = (hash >> 12 | 0x10) << 12; // never a reserved label (RFC 6391 section 3)
    if (transport != IMPLICIT_NULL && !write_word(cursor, transport << 12 | class | TTL_DATA))
        return false;
    if (framing & FRAMING_ENTROPY_LABEL && out->encapsulation == ENCAP_MPLS &&
        !(write_word(cursor, LABEL_ENTROPY_INDICATOR << 12 | class | TTL_DATA) && write_word(cursor, flow | class)))
        return false;
    __u32 bottom = framing & FRAMING_FLOW_LABEL ? 0 : LABEL_BOTTOM;
    if (!write_word(cursor, out->path.label << 12 | class | bottom | out->ttl))
        return false;
    if (!bottom && !write_word(cursor, flow | LABEL_BOTTOM | 1))
        return false;
    return !(framing & FRAMING_CONTROL_WORD) || write_word(cursor, out->channel);
}

// `length` counts from the IP header on.
INLINE bool write_ip(struct cursor *cursor, const struct departure *out, const struct settings *own,
                     const struct pe *pe, __u32 length, __u32 hash) {
    if (own->ipv6) {
        __be32 *ip = take(cursor, sizeof(struct ipv6hdr));
        if (!ip)
            return false;
        length -= sizeof(struct ipv6hdr);
        ip[0] = bpf_htonl(6 << 28 | out->dscp << 22 | (hash & 0xfffff));
        ip[1] = bpf_htonl(length << 16 | IPPROTO_UDP << 8 | 64);
        __builtin_memcpy(&ip[2], &own->address, sizeof(own->address));
        __builtin_memcpy(&ip[6], &pe->address, sizeof(pe->address));
    } else {
        __be32 *ip = take(cursor, sizeof(struct iphdr));
        if (!ip)
            return false;
        // Never fragmented (RFC 7348 section 4.3), so the ID may be zero (RFC 6864).
        __be32 first = bpf_htonl(0x45 << 24 | out->dscp << 18 | (length & 0xffff)), flags = bpf_htonl(0x4000);
        __be32 third = bpf_htonl(64 << 24 | IPPROTO_UDP << 16);
        __u64 sum = (__u64)first + flags + third + own->address.words[3] + pe->address.words[3];
        sum = (sum & 0xffff) + (sum >> 16);
        sum = (sum & 0xffff) + (sum >> 16);
        ip[0] = first, ip[1] = flags, ip[2] = third, ip[3] = own->address.words[3], ip[4] = pe->address.words[3];
        ((struct iphdr *)ip)->check = ~(sum + (sum >> 16));
        length -= sizeof(struct iphdr);
    }
    struct udphdr *udp = TAKE(cursor, struct udphdr);
    if (!udp)
        return false;
    udp->source = bpf_htons(0xc000 | hash >> 18); // RFC 7510 section 3
    udp->dest = out->encapsulation == ENCAP_VXLAN ? own->vxlan_port : own->mpls_port;
    udp->len = bpf_htons(length);
    udp->check = 0; // also over IPv6 (RFC 6935): eBPF cannot ask for it
    return true;
}

// Writes every outer header of a packet of `length` bytes.
INLINE bool write_tunnel(struct cursor *cursor, const struct departure *out, const struct settings *own,
                         const struct pe *pe, __u32 length, __u32 hash) {
    struct ethhdr *eth = TAKE(cursor, struct ethhdr);
    if (!eth)
        return false;
    if (out->encapsulation == ENCAP_MPLS) {
        copy_macs(eth, pe->mpls.macs);
        eth->h_proto = bpf_htons(ETH_P_MPLS_UC);
        return write_labels(cursor, out, pe->transport_label, hash);
    }
    copy_macs(eth, pe->ip.macs);
    eth->h_proto = own->ipv6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
    if (!write_ip(cursor, out, own, pe, length - ETH_HLEN, hash))
        return false;
    if (out->encapsulation == ENCAP_VXLAN)
        return write_word(cursor, VXLAN_VALID) && write_word(cursor, out->path.label << 8);
    return write_labels(cursor, out, IMPLICIT_NULL, hash);
}

// VXLAN has no OAM marker but this inner destination (RFC 8971 section 5).
INLINE bool to_oam_address(const struct frame *frame) {
    return *(__be32 *)frame->macs == bpf_htonl(0x00005e00) && *(__be16 *)(frame->macs + 4) == bpf_htons(0x5202);
}
