//! Section IV of the paper.
