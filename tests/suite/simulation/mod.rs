//! `make simulate`: the figures in docs/pumping.md.

mod ranges;
mod scattered;
mod traffic;
mod worlds;
