//! The built-in templates, which `build.rs` gathers from `locales/<tag>/<group>.toml`.

pub struct Group {
    pub name: &'static str,
    /// Each language's tag in lower case, with its TOML text.
    pub files: &'static [(&'static str, &'static str)],
}

include!(concat!(env!("OUT_DIR"), "/locales.rs"));
