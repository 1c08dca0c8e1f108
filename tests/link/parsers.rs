//! Properties of the frame header and of channel lists.

use ncofdm::phy::kernels::{Header, HeaderError, Layout, seal};
use ncofdm::phy::{AIR_VERSION, MAX_PAYLOAD, SyncMode};
use ncofdm::spectrum::{ChannelMask, Link};
use proptest::prelude::*;

use crate::shell::seeded;

proptest! {
    #![proptest_config(seeded(2000))]

    /// Whatever fields come with a right CRC, they are refused or make a frame of bounded size.
    #[test]
    fn any_intact_header_is_refused_or_usable(fields in 0..1u64 << 53, is_ours: bool, version in 0..8u64) {
        let version = if is_ours { AIR_VERSION.into() } else { version };
        let bits = seal(version << 53 | fields, Link::L1, SyncMode::Edge);
        match Header::unpack(bits, Link::L1, SyncMode::Edge) {
            Ok(header) => {
                prop_assert_eq!(header.pack(Link::L1), bits);
                prop_assert!(header.payload_bytes <= MAX_PAYLOAD && (24..18_000).contains(&Layout::new(header).symbols));
            }
            Err(HeaderError::Version(found)) => prop_assert!(u64::from(found) == version && found != AIR_VERSION),
            Err(HeaderError::Damaged) => prop_assert!(fields >> 10 & 0xfff > MAX_PAYLOAD as u64 || fields >> 22 & 0xfff_ffff == 0),
        }
    }

    #[test]
    fn a_mask_survives_as_text_and_as_json(bits in 1..1u32 << 28) {
        let mask = ChannelMask::from_bits(bits);
        prop_assert_eq!(mask.to_string().parse(), Ok(mask));
        prop_assert_eq!(serde_json::from_str::<ChannelMask>(&serde_json::to_string(&mask).unwrap()).unwrap(), mask);
    }

    #[test]
    fn any_text_is_a_mask_with_a_channel_or_an_error_that_says_why(text in "[-0-9, ]{0,12}|[0-9]{20,30}|\\PC{0,8}") {
        match text.parse::<ChannelMask>() {
            Ok(mask) => prop_assert!(!mask.is_empty()),
            Err(error) => prop_assert!(error.to_string().contains("channel")),
        }
    }
}
