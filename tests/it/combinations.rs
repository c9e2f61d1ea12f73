//! Random combinations of options, and what must hold of every run.
