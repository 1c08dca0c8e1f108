//! Packets to samples and back.
