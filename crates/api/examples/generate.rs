//! Writes the generated files under the current directory. `make generate` runs it.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for (path, content) in vpws_api::generated_files()? {
        std::fs::write(path, content)?;
    }
    Ok(())
}
