//! Makes and restores backups by running Postgres's own programs. A backup is a `pg_dump` archive,
//! so it can also be read without Corkwatch.

use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::{fs, thread};

use anyhow::{Context, ensure};
use percent_encoding::percent_decode_str;
use sqlx::postgres::PgConnectOptions;
use tempfile::NamedTempFile;
use url::Url;

use super::citus::ALLOW_SCHEMA_CHANGES_SQL;
use super::cluster::{find_newest_tool, find_tool};
use super::{Connection, Heartbeat, MIGRATIONS, Result};

/// URL parameters that sqlx accepts under another name, each with the only name that libpq accepts.
const PARAMETER_ALIASES: [(&str, &str); 5] = [
    ("ssl-mode", "sslmode"),
    ("ssl-root-cert", "sslrootcert"),
    ("ssl-ca", "sslrootcert"),
    ("ssl-cert", "sslcert"),
    ("ssl-key", "sslkey"),
];

/// Turns off those of the timeouts that the server knows.
const NO_TIMEOUTS_SQL: &str = "SELECT set_config(name, '0', false) FROM pg_settings WHERE name IN (
    'statement_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout', 'transaction_timeout');";

/// A psql script that empties the schema, but keeps its owner and its extensions.
const CLEAR_SCHEMA_SQL: &str = "
    SET client_min_messages = warning;
    SELECT format('DROP %s IF EXISTS %s CASCADE', type, identity)
    FROM pg_depend d, pg_identify_object(classid, objid, 0)
    WHERE refclassid = 'pg_namespace'::regclass
        AND refobjid = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())
        AND type IN ('table', 'view', 'materialized view', 'function', 'type')
        AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (d.classid, d.objid, 'e'))
    \\gexec
";

/// What a database holds, found without changing it.
#[derive(Debug)]
pub struct DatabaseInfo {
    major_version: i32,
    schema: String,
    pub has_tables: bool,
    /// Whether it holds Corkwatch's tables.
    pub is_ours: bool,
    /// Whether a Corkwatch service is running on it.
    pub is_in_use: bool,
}

impl DatabaseInfo {
    pub async fn of(conn: &mut Connection) -> Result<Self> {
        let is_in_use = Heartbeat::is_any_running(conn).await?;
        let query = sqlx::query_as!(
            DatabaseInfo,
            r#"SELECT current_setting('server_version_num')::int / 10000 AS "major_version!",
                 current_schema()::text AS "schema!",
                 EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema()) AS "has_tables!",
                 to_regclass('_sqlx_migrations') IS NOT NULL AND to_regclass('bottles') IS NOT NULL AS "is_ours!",
                 $1::boolean AS "is_in_use!""#,
            is_in_use,
        );
        Ok(query.fetch_one(conn).await?)
    }
}

fn tool(program: PathBuf) -> Command {
    let mut command = Command::new(program);
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
    command
}

/// How Postgres's own programs reach the database. The password stays off their command lines,
/// which every user of the machine can read.
pub struct ToolConnection {
    target: String,
    password: Option<String>,
}

impl ToolConnection {
    pub fn private(options: &PgConnectOptions) -> Self {
        let quoted = |text: &str| format!("'{}'", text.replace('\\', r"\\").replace('\'', r"\'"));
        let target = format!(
            "host={} hostaddr='' port={} user={} dbname={}",
            quoted(&options.get_socket().map(|path| path.to_string_lossy()).unwrap_or_default()),
            options.get_port(),
            quoted(options.get_username()),
            quoted(options.get_database().unwrap_or_default()),
        );
        Self { target, password: None }
    }

    pub fn external(url: &str) -> anyhow::Result<Self> {
        let mut url = Url::parse(url)?;
        let mut password =
            url.password().map(|text| percent_decode_str(text).decode_utf8_lossy().into_owned());
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        for (key, value) in url.query_pairs() {
            let alias = PARAMETER_ALIASES.iter().find(|(alias, _)| *alias == key);
            match alias.map_or(&*key, |(_, name)| name) {
                "password" => password = Some(value.into_owned()),
                // The service cannot use a key that has a password, so the tools need none either.
                "statement-cache-capacity" | "sslpassword" => {}
                key => _ = query.append_pair(key, &value),
            }
        }
        // libpq does not take a plus for a space.
        let query = query.finish().replace('+', "%20");
        url.set_query(Some(&*query).filter(|query| !query.is_empty()));
        // This fails only where there is no host, and so no password.
        let _ = url.set_password(None);
        Ok(Self { target: url.into(), password })
    }

    fn apply(&self, command: &mut Command) {
        command.arg("--no-password").arg("--dbname").arg(&self.target);
        command.envs(self.password.iter().map(|password| ("PGPASSWORD", password)));
    }
}

/// A complete backup in a temporary file, which is deleted unless it is saved.
pub struct Dump {
    temporary: NamedTempFile,
    folder: PathBuf,
    file: PathBuf,
}

impl Dump {
    /// Puts it on disk under its own name.
    pub fn save(self) -> anyhow::Result<()> {
        self.temporary.as_file().sync_all()?;
        self.temporary.persist(self.file)?;
        Ok(fs::File::open(self.folder)?.sync_all()?)
    }
}

/// Takes a snapshot of the database, to be saved as `file`.
pub fn dump(connection: &ToolConnection, info: &DatabaseInfo, file: &Path) -> anyhow::Result<Dump> {
    let folder = std::path::absolute(file)?.parent().context("it is not a file")?.to_owned();
    // Only its owner may read a temporary file, and a backup holds the signing key.
    let temporary = NamedTempFile::new_in(&folder).map_err(|error| {
        anyhow::anyhow!("cannot write in {}: {}", folder.display(), error.kind())
    })?;
    let schema = format!("\"{}\"", info.schema.replace('"', "\"\""));
    let mut command = tool(find_tool("pg_dump", info.major_version.unsigned_abs())?);
    connection.apply(&mut command);
    command.args(["--format=custom", "--schema", &schema]).stdout(temporary.reopen()?);
    // Which instance polls which reader is true only of the running system, so it is not saved.
    command.args(["--exclude-table-data=instances", "--exclude-table-data=readers"]);
    wait_for_success("pg_dump", command.spawn()?)?;
    Ok(Dump { temporary, folder, file: file.to_owned() })
}

/// Replaces all that the database holds, in one transaction: after a failure it is as it was.
pub fn restore(
    connection: &ToolConnection,
    info: &DatabaseInfo,
    archive: fs::File,
) -> anyhow::Result<()> {
    // No `pg_restore` reads what a newer `pg_dump` wrote.
    let server_version = info.major_version.unsigned_abs();
    let mut pg_restore = tool(find_newest_tool("pg_restore", server_version)?);
    pg_restore.args(["--no-owner", "--no-privileges", "--no-tablespaces", "--file=-"]);
    pg_restore.args(["--schema", &info.schema]).stdin(archive).stdout(Stdio::piped());
    let mut psql = tool(find_newest_tool("psql", server_version)?);
    connection.apply(&mut psql);
    psql.args(["--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1", "--set=VERBOSITY=terse"]);
    let mut psql = psql.stdin(Stdio::piped()).spawn()?;
    let script = psql.stdin.take().context("psql takes no input")?;

    // Returning closes psql's input, and psql then rolls back unless it was told to commit.
    let mut write_script = move |mut script: ChildStdin| {
        write!(script, "BEGIN;{NO_TIMEOUTS_SQL}{ALLOW_SCHEMA_CHANGES_SQL}{CLEAR_SCHEMA_SQL}")?;
        let mut pg_restore = pg_restore.spawn()?;
        let statements = pg_restore.stdout.take().context("pg_restore gives no output")?;
        let copied = copy_script(BufReader::new(statements), &mut script);
        wait_for_success("pg_restore", pg_restore)?;
        copied?;
        anyhow::Ok(script.write_all(check_and_commit_sql().as_bytes())?)
    };
    thread::scope(|scope| {
        let applied = scope.spawn(|| wait_for_success("psql", psql));
        let written = write_script(script);
        let applied = applied.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        // If writing the script or applying it fails, so does the other, and either error may hold
        // the cause.
        match (written, applied) {
            (Err(written), Err(applied)) => Err(written.context(applied)),
            (written, applied) => written.and(applied),
        }
    })
}

/// Copies `pg_restore`'s script, without the timeouts that it first turns off. An older server may not
/// know them all, as 16 does not know `transaction_timeout`.
fn copy_script(mut from: impl BufRead, to: &mut impl Write) -> io::Result<()> {
    let mut line = Vec::new();
    while !line.starts_with(b"SET client_encoding") {
        line.clear();
        if from.read_until(b'\n', &mut line)? == 0 {
            break;
        }
        if !line.ends_with(b"_timeout = 0;\n") {
            to.write_all(&line)?;
        }
    }
    io::copy(&mut from, to).map(drop)
}

/// The end of the restore script. It commits only if this release can open the restored data.
fn check_and_commit_sql() -> String {
    let known: Vec<_> = MIGRATIONS.iter().map(|migration| migration.version).collect();
    let checksums: Vec<_> =
        MIGRATIONS.iter().map(|migration| hex::encode(&migration.checksum)).collect();
    let checksums = checksums.join(",");
    format!(
        "RESET search_path;
         DO $$ BEGIN
             IF to_regclass('_sqlx_migrations') IS NULL OR to_regclass('bottles') IS NULL THEN
                 RAISE 'the file holds no Corkwatch data for the schema %', current_schema();
             END IF;
             IF EXISTS (SELECT FROM _sqlx_migrations WHERE version <> ALL(ARRAY{known:?})) THEN
                 RAISE 'the backup was made by a newer Corkwatch; install that release';
             END IF;
             IF EXISTS (SELECT FROM _sqlx_migrations WHERE encode(checksum, 'hex') <> ALL('{{{checksums}}}')) THEN
                 RAISE 'the backup was made by a build of Corkwatch with another schema';
             END IF;
         END $$;
         COMMIT;
         ANALYZE;
        "
    )
}

fn wait_for_success(name: &str, child: Child) -> anyhow::Result<()> {
    let output = child.wait_with_output()?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{name} failed ({}): {}", output.status, stderr.trim());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_password_out_of_the_command_line() {
        for (url, target) in [
            ("postgres://me:p%40ss@db/wine?sslpassword=secret", "postgres://me@db/wine"),
            (
                "postgres://db/wine?password=p%40ss&ssl-ca=/my+ca",
                "postgres://db/wine?sslrootcert=%2Fmy%20ca",
            ),
        ] {
            let connection = ToolConnection::external(url).unwrap();
            assert_eq!(
                (&*connection.target, connection.password.as_deref()),
                (target, Some("p@ss"))
            );
        }
    }
}
