//! Keys that skewer did not write are neither pushed out nor overwritten.
