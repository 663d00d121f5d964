//! Holds the source tree to the layout in `docs/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// A Rust file in one of the folders of `src`.
struct SourceFile {
    /// From `src`, such as `store/alerts/outbox.rs`.
    path: String,
    text: String,
}

impl SourceFile {
    fn all() -> Vec<Self> {
        let src = Path::new(ROOT).join("src");
        let mut files = Vec::new();
        let mut folders = vec![src.clone()];
        while let Some(folder) = folders.pop() {
            for path in fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path()) {
                if path.is_dir() {
                    folders.push(path);
                } else if folder != src && path.extension() == Some("rs".as_ref()) {
                    let text = fs::read_to_string(&path).unwrap();
                    let path = path.strip_prefix(&src).unwrap().to_str().unwrap().to_owned();
                    files.push(Self { path, text });
                }
            }
        }
        files
    }

    /// Such as `["store", "alerts", "outbox"]`.
    fn module(&self) -> Vec<&str> {
        self.path.trim_end_matches(".rs").trim_end_matches("/mod").split('/').collect()
    }

    /// Without comments and tests. Tests may use anything, such as the simulator.
    fn code(&self) -> String {
        if self
            .module()
            .iter()
            .any(|name| ["tests", "vectors", "captures", "test_files"].contains(name))
        {
            return String::new();
        }
        let before_tests = self.text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let lines = before_tests.lines().filter(|line| !line.trim_start().starts_with("//"));
        Vec::from_iter(lines).join("\n")
    }

    /// Every path in its code that starts with `crate` or `super`, from the crate's root. Of a list
    /// in braces, only the first name of each item is kept.
    fn imports(&self) -> Vec<Vec<String>> {
        static PATH: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r"(?-u)\b(crate::|(?:super::)+)((?:\w+::)*)(\w+|\{(?u:[^;])*\})").unwrap()
        });
        static LISTED: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"[{,]\s*(\w+)").unwrap());
        let mut imports = Vec::new();
        for found in PATH.captures_iter(&self.code()) {
            let mut start = self.module();
            match found[1].matches("super").count() {
                0 => start.clear(),
                levels => start.truncate(start.len().saturating_sub(levels)),
            }
            start.extend(found[2].split_terminator("::"));
            let list = format!(",{}", &found[3]);
            for name in LISTED.captures_iter(&list) {
                imports.push(start.iter().chain([&&name[1]]).map(|it| it.to_string()).collect());
            }
        }
        imports
    }
}

fn read(path: &str) -> String {
    fs::read_to_string(Path::new(ROOT).join(path)).unwrap()
}

/// The folders that each folder may use, from the rows of the table that start with a folder.
fn allowed_imports() -> BTreeMap<String, BTreeSet<String>> {
    let text = read("docs/architecture.md");
    let row = Regex::new(r"(?m)^\| `(\w+)/` \|.*\|(.*)\|$").unwrap();
    let rows: Vec<_> = row.captures_iter(&text).collect();
    let folders: BTreeSet<_> = rows.iter().map(|row| row[1].to_owned()).collect();
    let allowed = |cell: &str| {
        let is_named = |folder: &&String| cell.contains(&format!("`{folder}`"));
        folders.iter().filter(|it| cell.trim() == "everything" || is_named(it)).cloned().collect()
    };
    rows.iter().map(|row| (row[1].to_owned(), allowed(&row[2]))).collect()
}

#[test]
fn imports_are_found_however_they_are_written() {
    let text = "use super::{Db, keys};\nuse super::super::super::api::Problem;\n// crate::web\n\
                fn f() { crate::app::run() }\n#[cfg(test)]\nmod tests {\nuse crate::simulator; }";
    let file = SourceFile { path: "store/alerts/outbox.rs".into(), text: text.into() };
    let imports: Vec<_> = file.imports().iter().map(|path| path.join("::")).collect();
    assert_eq!(imports, ["store::alerts::Db", "store::alerts::keys", "api::Problem", "app::run"]);
}

#[test]
fn each_folder_uses_only_those_that_the_table_allows() {
    let files = SourceFile::all();
    let allowed = allowed_imports();
    let folders: BTreeSet<_> = files.iter().map(|file| file.module()[0]).collect();
    assert!(allowed.keys().eq(&folders), "the table must have a row for each of {folders:?}");
    for file in &files {
        let own = file.module()[0];
        for import in file.imports() {
            let is_allowed = import[0] == own || allowed[own].contains(&import[0]);
            assert!(is_allowed, "src/{} may not use {}", file.path, import.join("::"));
        }
    }
}

#[test]
fn the_modules_of_store_and_of_app_do_not_import_each_other_in_a_circle() {
    let files = SourceFile::all();
    for folder in ["store", "app"] {
        let mut uses: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
        for file in &files {
            let [own_folder, own, ..] = file.module()[..] else { continue };
            if own_folder == folder {
                let inside = file.imports().into_iter().filter(|path| path[0] == folder);
                let others = inside.filter_map(|path| path.get(1).cloned()).filter(|it| it != own);
                uses.entry(own.to_owned()).or_default().extend(others);
            }
        }
        assert!(uses.values().flatten().any(|name| uses.contains_key(name)), "{folder}: {uses:?}");
        // Modules that use none of the others are taken away until only circles are left.
        while let Some(leaf) =
            uses.keys().find(|it| !uses[*it].iter().any(|it| uses.contains_key(it)))
        {
            uses.remove(&leaf.clone());
        }
        assert!(
            uses.is_empty(),
            "some of these modules of {folder} form a circle: {:?}",
            uses.keys()
        );
    }
}

#[test]
fn only_the_folders_whose_job_it_is_have_sql_transactions_clocks_or_io() {
    let sql = Regex::new(r"\bsqlx\b").unwrap();
    let transaction = Regex::new(r"\.begin\(\)|postgres::begin").unwrap();
    let impure =
        Regex::new(r"\b(tokio|getrandom)::|\bstd::(fs|net|env|process)\b|::now\(").unwrap();
    for file in SourceFile::all() {
        let path = &file.path;
        let folder = file.module()[0];
        let code = file.code();
        assert!(
            ["store", "postgres"].contains(&folder) || !sql.is_match(&code),
            "SQL in src/{path}"
        );
        let may_begin = ["app", "postgres"].contains(&folder);
        assert!(may_begin || !transaction.is_match(&code), "a transaction in src/{path}");
        // That file defines `Timestamp::now` for the other folders.
        let is_pure = ["domain", "formats"].contains(&folder) && path != "domain/units/time.rs";
        assert!(!is_pure || !impure.is_match(&code), "I/O or a clock in src/{path}");
    }
}

#[test]
fn each_file_starts_by_saying_what_it_is_for() {
    for SourceFile { path, text } in SourceFile::all() {
        assert!(text.starts_with("//! "), "src/{path} needs a first comment");
    }
}

#[test]
fn every_source_file_that_the_contributors_docs_name_exists() {
    let named = Regex::new(r"`([\w./-]+/[\w-]+\.(?:rs|html|js|toml))`").unwrap();
    for page in ["docs/architecture.md", "CONTRIBUTING.md"] {
        let text = read(page);
        assert!(named.captures_iter(&text).count() > 10, "{page}");
        for found in named.captures_iter(&text) {
            let exists = |folder| Path::new(ROOT).join(folder).join(&found[1]).exists();
            assert!(exists("src") || exists("."), "{page} names {}", &found[1]);
        }
    }
}
