//! The built-in templates, which `build.rs` gathers from `locales/<tag>/`.

pub struct Group {
    pub name: &'static str,
    /// Each language's tag in lower case, with its file's text.
    pub files: &'static [(&'static str, &'static str)],
}

include!(concat!(env!("OUT_DIR"), "/locales.rs"));
