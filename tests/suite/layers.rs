//! The files of `rules` can be read in an order, since none leads back to itself.

use std::collections::BTreeMap;

use countersign_tests::rust_sources;

#[test]
fn the_files_of_rules_import_no_cycle() {
    let sources = rust_sources("shared/rules/src");
    let name = |path: &str| path.rsplit('/').next().unwrap().trim_end_matches(".rs").to_owned();
    let imports = |source: &str| -> Vec<String> {
        let paths = source.split("crate::").skip(1);
        let words = paths.flat_map(|rest| match rest.strip_prefix('{') {
            Some(list) => list.split('}').next().unwrap().split(',').collect(),
            None => vec![rest],
        });
        words.map(|it| it.trim().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect()).collect()
    };
    let mut left: BTreeMap<_, _> =
        sources.iter().map(|(path, source)| (name(path), imports(source))).collect();
    assert!(left["challenge"].contains(&"owner".to_owned()));
    while let Some(leaf) = left.iter().find(|(_, all)| all.iter().all(|it| !left.contains_key(it))) {
        left.remove(&leaf.0.clone());
    }
    assert_eq!(Vec::from_iter(left.keys()), [""; 0]);
}
