//! `make simulate`: the figures in docs/pumping.md and docs/routing.md.

mod ranges;
mod routes;
mod scattered;
mod traffic;
mod worlds;
