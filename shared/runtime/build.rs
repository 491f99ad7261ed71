//! Lists the folders of `locales/`, so that adding a language touches no list.

use std::path::Path;
use std::{env, fs, io};

const GROUPS: [(&str, &str); 4] =
    [("errors", "toml"), ("messages", "toml"), ("telegram", "toml"), ("form", "json")];

fn main() -> io::Result<()> {
    let root = "../../locales";
    println!("cargo::rerun-if-changed={root}");
    let mut tags = Vec::new();
    for entry in fs::read_dir(root)? {
        tags.push(entry?.file_name().to_string_lossy().into_owned());
    }
    tags.sort();
    let mut code = String::new();
    // One constant for each group, so that a function links only the groups that it uses.
    for (group, format) in GROUPS {
        code += &format!("pub const {}: Group = Group {{ name: {group:?}, files: &[\n", group.to_uppercase());
        for tag in &tags {
            let file = format!("{root}/{tag}/{group}.{format}");
            if Path::new(&file).exists() {
                let text = format!(r#"include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/{file}"))"#);
                code += &format!("({:?}, {text}),\n", tag.to_ascii_lowercase());
            }
        }
        code += "] };\n";
    }
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("locales.rs"), code)
}
