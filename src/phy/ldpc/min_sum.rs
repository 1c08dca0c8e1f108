//! The constants and types of offset min-sum decoding that both of its layer updates share.

use super::{COLUMNS, Doubled, PADDED};

/// Taken off each check's message, because the minimum overstates it.
pub(super) const OFFSET: u8 = 2;
/// The most that one check may claim. Both ways lies an error floor: more saturates the sums, and
/// less than the channel may claim leaves its mistakes standing.
pub(super) const MESSAGE_LIMIT: u8 = 31;

pub(super) type Beliefs = [Doubled; COLUMNS];
pub(super) type Messages = [i8; PADDED];
