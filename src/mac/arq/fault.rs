//! Why a reliable link cannot go on.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("no peer has been heard")]
    Absent,
    #[error("the peer is heard, but runs without --reliable")]
    Unreliable,
    #[error("the peer has fallen silent")]
    Vanished,
    #[error("the peer is heard, but gets none of this node's packets")]
    Unheard,
    #[error("the peer has stopped")]
    Left,
    #[error("the peer started again in the middle of the file")]
    Restarted,
    #[error("the peer's file began before this node started")]
    JoinedLate,
    #[error("the peer refuses this stream, because its output already holds a file or the start of one")]
    Refused,
}

impl Fault {
    /// Whether it is found by waiting in vain.
    pub fn is_timeout(self) -> bool {
        matches!(self, Self::Absent | Self::Unreliable | Self::Vanished | Self::Unheard)
    }
}
