#include "driver/dpdk/port/quirks.h"

#include <algorithm>
#include <array>

namespace ackclock::dpdk {
namespace {

struct Entry {
  std::string_view prefix;  // Of the driver's name. The first entry that matches is used.
  Quirks quirks;
};

// Intel's NICs report on one descriptor in tx_rs_thresh, which is 32.
constexpr std::uint32_t kIntelBatch = 32;

// Sources are files and functions under drivers/net in DPDK 22.11, 23.11 and 24.11.
constexpr auto kDrivers = std::to_array<Entry>({
    // af_packet/rte_eth_af_packet.c: eth_dev_info() reports 1500, eth_dev_mtu_set() would change
    // the kernel's interface, and eth_af_packet_rx() copies into one mbuf.
    {"net_af_packet",
     {.hardware = false,
      .any_mtu = true,
      .from_kernel = true,
      .peer_chooses_queues = true,
      .rx_rings = 0,
      .copies_whole_frames = true,
      .frees_late = false}},
    // af_xdp/rte_eth_af_xdp.c: xdp_umem_configure() makes a fill ring of twice the receive ring,
    // and af_xdp_tx_zc() sends from the receive pool too. A frame cannot cross a page.
    {"net_af_xdp",
     {.hardware = false,
      .from_kernel = true,
      .peer_chooses_queues = true,
      .rx_rings = 3,
      .buffer_per_page = true,
      .frees_late = false}},
    // tap/rte_eth_tap.c: pmd_rx_burst() reads each frame with a vector as long as the ring.
    {"net_tap",
     {.hardware = false, .software_offloads = true, .default_rx_ring = 64, .frees_late = false}},
    // memif/rte_eth_memif.c: memif_dev_info() reports 1500, eth_memif_tx() chains slots, and
    // eth_memif_rx() copies each slot into an mbuf.
    {"net_memif",
     {.hardware = false,
      .any_mtu = true,
      .rx_rings = 0,
      .copies_on_receive = true,
      .frees_late = false}},
    // vhost/rte_eth_vhost.c: eth_vhost_rx() takes an mbuf for each frame as it comes.
    {"net_vhost",
     {.hardware = false,
      .peer_chooses_queues = true,
      .rx_rings = 0,
      .copies_whole_frames = true,
      .frees_late = false}},
    // virtio/virtio_rxtx.c: virtio_xmit_pkts() and its variants return at once from an empty burst,
    // and free sent buffers only for want of descriptors. The speed is whatever the host says.
    {"net_virtio",
     {.hardware = false, .reclaim = Reclaim::oversized_frame, .can_exceed_link_speed = true}},
    // vmxnet3/vmxnet3_rxtx.c: a queue has two receive rings, and vmxnet3_xmit_pkts() frees before
    // it sends. vmxnet3_ethdev.c: vmxnet3_dev_configure(), and a link that is always 10 Gb/s.
    {"net_vmxnet3",
     {.power_of_two_queues = true,
      .rx_rings = 2,
      .frees_late = false,
      .reclaim = Reclaim::empty_burst,
      .can_exceed_link_speed = true,
      .drops_chains = true}},
    // Hypervisors emulate this NIC, at any speed.
    {"net_e1000_em", {.can_exceed_link_speed = true}},

    // mlx5/mlx5_rxq.c: mlx5_rxq_new(). mlx5_ethdev.c: mlx5_dev_set_mtu(). mlx5_tx.c:
    // mlx5_tx_descriptor_status() frees, and MLX5_TX_COMP_THRESH is 32.
    {"mlx5",
     {.shares_kernel_mtu = true,
      .fixed_rx_chains = true,
      .reclaim = Reclaim::descriptor_status,
      .unreported_buffers = 32}},
    // ice/ice_rxtx.c: ice_tx_done_cleanup_full() and ICE_MIN_TSO_MSS.
    {"net_ice",
     {.reclaim = Reclaim::done_cleanup, .unreported_buffers = kIntelBatch, .min_tso_mss = 64}},
    // i40e/i40e_rxtx.c: i40e_tx_done_cleanup_full(), and I40E_MIN_TSO_MSS in i40e_prep_pkts().
    {"net_i40e",
     {.reclaim = Reclaim::done_cleanup, .unreported_buffers = kIntelBatch, .min_tso_mss = 256}},
    // iavf/iavf_ethdev.c: iavf_dev_configure() gives over 16 queues only to a "large VF".
    // iavf_rxtx.c: IAVF_MIN_TSO_MSS. Frames between two VFs of a NIC never reach its link.
    {"net_iavf",
     {.guaranteed_queues = 16,
      .reclaim = Reclaim::done_cleanup,
      .unreported_buffers = kIntelBatch,
      .can_exceed_link_speed = true,
      .min_tso_mss = 256}},
    // ixgbe/ixgbe_rxtx.c: ixgbe_tx_done_cleanup_full().
    {"net_ixgbe_vf",
     {.reclaim = Reclaim::done_cleanup,
      .unreported_buffers = kIntelBatch,
      .can_exceed_link_speed = true}},
    {"net_ixgbe", {.reclaim = Reclaim::done_cleanup, .unreported_buffers = kIntelBatch}},
    // idpf/idpf_rxtx.c: idpf_rx_split_queue_setup() makes two buffer queues. IDPF_MIN_TSO_MSS.
    {"net_idpf", {.rx_rings = 2, .min_tso_mss = 88}},
    // bnxt/bnxt_rxr.c: bnxt_init_one_rx_ring() fills an aggregation ring of AGG_RING_SIZE_FACTOR
    // rings, and up to TPA_MAX_AGGS_TH more. bnxt_txr.c: bnxt_start_xmit() never takes more than
    // BNXT_MAX_TSO_SEGS descriptors, of which one holds the offloads, and bnxt_handle_tx_cp() frees
    // from 32. bnxt_ethdev.c: bnxt_rss_hash_tbl_size() depends on the queues that are configured.
    {"net_bnxt",
     {.rss_table_size = 64,
      .scatter_rx_rings = 4,
      .scatter_rx_buffers = 1024,
      .reclaim = Reclaim::empty_burst,
      .unreported_buffers = 32,
      .max_tso_buffers = 31}},
    // nfp/nfp_rxtx.c: NFDK firmware never takes more than NFDK_TX_DESC_GATHER_MAX descriptors, and
    // the first buffer can take two.
    {"net_nfp", {.max_tso_buffers = 16}},
    // cnxk/cn10k_tx.h: cn10k_nix_prepare_mseg() has the NIC free each buffer by its data's address,
    // into the pool of the first.
    {"net_cn9k", {.single_buffer_frames = true}},
    {"net_cn10k", {.single_buffer_frames = true}},
    {"net_cn20k", {.single_buffer_frames = true}},

    // ena/ena_ethdev.c: ena_tx_cleanup(). eth_ena_prep_pkts() refuses over IPv6 some offloads that
    // ena_infos_get() reports.
    {"net_ena", {.reclaim = Reclaim::done_cleanup, .broken_ipv6_tx_offloads = true}},
    // gve/gve_tx.c: gve_tx_burst_qpl() counts on rte_pktmbuf_read() to copy the payload of a TSO
    // frame, which it does not if that lies in one buffer. gve_tx_dqo.c has no TSO in 23.11.
    {"net_gve", {.broken_tso = true}},
    // netvsc/hn_rxtx.c: hn_xmit_pkts() removes a VLAN tag and leaves l2_len, and hn_xmit_sg() does
    // not keep to the bus's MAX_PAGE_BUFFER_COUNT of 32 pages, of which a buffer can touch two.
    {"net_netvsc", {.broken_vlan_tx_offloads = true, .max_tso_buffers = 15}},
    // mana/mana.c: mana_dev_configure(), mana_rss_hash_update() and mana_mtu_set(). mr.c:
    // mana_alloc_pmd_mr() registers only an mbuf's own pool. tx.c: mana_tx_burst() frees first.
    {"net_mana",
     {.shares_kernel_mtu = true,
      .power_of_two_queues = true,
      .rss_key_before_start = true,
      .reclaim = Reclaim::empty_burst,
      .single_buffer_frames = true}},
});

Quirks look_up(std::string_view driver) {
  const auto* entry = std::ranges::find_if(
      kDrivers, [driver](const Entry& one) { return driver.starts_with(one.prefix); });
  return entry == kDrivers.end() ? Quirks{} : entry->quirks;
}

}  // namespace

Quirks quirks_of(std::string_view driver, std::string_view vf_driver) {
  Quirks quirks = look_up(driver);
  if (vf_driver.empty()) return quirks;
  // netvsc hands its configuration and its frames to the VF as they are.
  const Quirks vf = look_up(vf_driver);
  quirks.shares_kernel_mtu = vf.shares_kernel_mtu;
  quirks.power_of_two_queues = vf.power_of_two_queues;
  quirks.rss_key_before_start = vf.rss_key_before_start;
  quirks.single_buffer_frames = vf.single_buffer_frames;
  return quirks;
}

}  // namespace ackclock::dpdk
