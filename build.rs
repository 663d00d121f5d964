//! Tells Cargo about the inputs of sqlx's macros, which it would not otherwise notice.

fn main() {
    for input in ["migrations", "sqlx.toml", ".sqlx"] {
        println!("cargo::rerun-if-changed={input}");
    }
    println!("cargo::rerun-if-env-changed=SQLX_DATABASE_URL");
}
