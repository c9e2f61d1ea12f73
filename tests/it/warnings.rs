//! Each warning appears when it should, and not otherwise.
