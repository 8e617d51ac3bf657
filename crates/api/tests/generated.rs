use std::{fs, path::Path};

use vpws_api::crds;

#[test]
fn crds_match_the_types() {
    let (root, rendered) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("../.."), crds::render().unwrap());
    for directory in crds::DIRECTORIES {
        assert_eq!(fs::read_dir(root.join(directory)).unwrap().count(), rendered.len());
        for (name, yaml) in &rendered {
            let stored = fs::read_to_string(root.join(directory).join(name)).unwrap();
            assert!(stored == *yaml, "{directory}/{name} is stale: run `make generate`");
        }
    }
}
