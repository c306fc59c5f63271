//! The manual says what the code does.

use std::{collections::BTreeMap, fs, path::Path};

use axum::{Router, routing::get};
use tower_faultline::{Fault, FaultLayer, FaultLayerBuilder, Format, Kind, UpstreamLayerBuilder};
use tower_faultline_tests as support;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn pages() -> Vec<String> {
    let names = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().file_name());
    let pages = names
        .map(|name| format!("docs/{}", name.to_string_lossy()))
        .filter(|name| name.ends_with(".md"));
    pages.chain(["README.md".to_owned()]).collect()
}

fn read(page: &str) -> String {
    fs::read_to_string(root().join(page)).unwrap()
}

#[tokio::test]
async fn the_table_of_kinds_equals_the_code() {
    let page = read("docs/kinds-and-formats.md");
    let section = page.split("\n## ").find(|section| section.starts_with("Kinds\n")).unwrap();
    let rows: Vec<&str> = section.lines().filter(|line| line.starts_with("| `")).collect();
    assert_eq!(rows.len(), Kind::BUILT_IN.len());
    for (row, &kind) in rows.into_iter().zip(Kind::BUILT_IN) {
        let errors = FaultLayer::builder().format(Format::OpenAi).build();
        let app = Router::new().route("/", get(Fault::new(kind))).layer(errors);
        let reply = support::get(support::serve(app).await).await;
        let text = |member: &str| reply.json()["error"][member].as_str().unwrap().to_owned();
        let start = format!(
            "| `{kind}` | {} | {} | `{}` |",
            reply.status.as_u16(),
            text("message"),
            text("type")
        );
        assert!(row.starts_with(&start), "{row}\nshould start with\n{start}");
    }
}

#[test]
fn every_page_is_compiled_and_listed() {
    for page in pages() {
        assert!(
            read("tests/src/manual.rs").contains(&format!("\"{page}\"")),
            "{page} is not a doctest"
        );
        assert!(
            page == "README.md" || read("README.md").contains(&format!("({page})")),
            "{page} is not listed"
        );
    }
}

#[test]
fn every_link_leads_somewhere() {
    for page in pages() {
        let text = read(&page);
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.starts_with("http")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let here = root().join(&page);
            let target =
                if file.is_empty() { here.clone() } else { here.parent().unwrap().join(file) };
            assert!(target.exists(), "{page} links to {link}");
            let slug = |line: &str| {
                line.trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace(['\'', '`', ','], "")
            };
            let has_heading = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && slug(line) == heading)
            };
            assert!(heading.is_empty() || has_heading(), "{page} links to {link}");
        }
    }
}

#[test]
fn every_config_key_is_in_the_manual() {
    let manual: String = pages().iter().map(|page| read(page)).collect();
    let errors = toml::from_str::<FaultLayerBuilder>("nonsense = 1").unwrap_err();
    let tables = ["", "breaker.", "stream.", "retry."].map(|table| {
        toml::from_str::<UpstreamLayerBuilder>(&format!("{table}nonsense = 1")).unwrap_err()
    });
    for error in tables.iter().chain([&errors]) {
        let (_, choices) = error.message().split_once("expected one of").unwrap();
        for key in choices.split('`').skip(1).step_by(2) {
            assert!(manual.contains(&format!("`{key}`")), "`{key}` is not in the manual");
        }
    }
}

#[test]
fn the_front_page_lists_each_feature_and_whether_it_is_a_default() {
    let manifest: toml::Table = toml::from_str(&read("crates/tower-faultline/Cargo.toml")).unwrap();
    let features = manifest["features"].as_table().unwrap();
    let defaults = features["default"].as_array().unwrap();
    let declared: BTreeMap<&str, bool> = features
        .keys()
        .filter(|name| *name != "default")
        .map(|name| (name.as_str(), defaults.contains(&name.as_str().into())))
        .collect();

    let source = read("crates/tower-faultline/src/lib.rs");
    let (_, section) = source.split_once("//! # Features").unwrap();
    let listed: BTreeMap<&str, bool> = section
        .lines()
        .filter_map(|line| line.strip_prefix("//! | `")?.split_once("` |"))
        .map(|(name, rest)| (name, rest.starts_with(" yes |")))
        .collect();
    assert_eq!(listed, declared);
}

#[test]
fn the_readme_gives_the_lowest_versions_that_the_manifest_allows() {
    let manifest: toml::Table = toml::from_str(&read("Cargo.toml")).unwrap();
    let workspace = &manifest["workspace"];
    let readme = read("README.md").replace('\n', " ");
    let (_, rest) = readme.split_once("The library needs ").unwrap();
    let (sentence, _) = rest.split_once(". ").unwrap();
    let words: Vec<&str> = sentence.split(' ').map(|word| word.trim_end_matches(',')).collect();
    let stated = |name| words.windows(2).find(|pair| pair[0] == name).map(|pair| pair[1]);

    assert_eq!(stated("Rust"), workspace["package"]["rust-version"].as_str());
    for name in ["axum", "http", "hyper", "hyper-util", "tokio", "tower"] {
        let dependency = &workspace["dependencies"][name];
        assert_eq!(
            stated(name),
            dependency.get("version").unwrap_or(dependency).as_str(),
            "{name}"
        );
    }
}
