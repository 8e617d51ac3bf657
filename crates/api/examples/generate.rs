//! Writes the generated files under the current directory. `make generate` runs it.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for (name, yaml) in vpws_api::crds::render()? {
        for directory in vpws_api::crds::DIRECTORIES {
            std::fs::write(format!("{directory}/{name}"), &yaml)?;
        }
    }
    Ok(())
}
