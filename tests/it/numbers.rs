//! Figures where features meet.
