//! Reads which modules of a crate name which others. Unit tests are left out.

use std::collections::BTreeMap;
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, ItemMod, ItemUse, UseTree};

/// The segments of a path from the crate's root.
type Name = Vec<String>;

/// A module in `parent::from` names something that is defined in `parent::to`.
pub struct Import {
    pub parent: Name,
    pub from: String,
    pub to: String,
    module: Name,
    named: Name,
}

impl std::fmt::Display for Import {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} imports {}",
            self.module.join("::"),
            self.named.join("::")
        )
    }
}

#[derive(Default)]
struct Module {
    name: Name,
    /// Those that have a file of their own.
    children: Vec<String>,
    named: Vec<Name>,
    /// What `use` brings in, by the name that it has here.
    aliases: BTreeMap<String, Name>,
}

pub fn imports_in(source: &Path) -> Vec<Import> {
    let mut modules = BTreeMap::new();
    read(source, Name::new(), &mut modules);
    let mut imports = Vec::new();
    for (name, module) in &modules {
        for named in &module.named {
            let home = home_of(named, &modules);
            if let Some(fork) = name.iter().zip(&home).position(|(a, b)| a != b) {
                imports.push(Import {
                    parent: name[..fork].to_vec(),
                    from: name[fork].clone(),
                    to: home[fork].clone(),
                    module: name.clone(),
                    named: named.clone(),
                });
            }
        }
    }
    imports
}

fn read(source: &Path, name: Name, modules: &mut BTreeMap<Name, Module>) {
    let stem = source.join(name.join("/"));
    let files = [
        stem.with_extension("rs"),
        stem.join("mod.rs"),
        stem.join("lib.rs"),
    ];
    let text = files
        .iter()
        .find_map(|file| std::fs::read_to_string(file).ok());
    let file = syn::parse_file(&text.unwrap_or_else(|| panic!("no file for {name:?}"))).unwrap();
    let children = file.items.iter().filter_map(|item| match item {
        // The crate's root also declares what only tests build, and that has its row.
        syn::Item::Mod(child) if child.content.is_none() => {
            (name.is_empty() || !is_for_tests(&child.attrs)).then(|| child.ident.to_string())
        }
        _ => None,
    });
    let mut module = Module {
        children: children.collect(),
        name: name.clone(),
        ..Module::default()
    };
    module.visit_file(&file);
    for child in &module.children {
        read(
            source,
            [&name[..], std::slice::from_ref(child)].concat(),
            modules,
        );
    }
    modules.insert(name, module);
}

/// The module that defines an item, through any re-exports.
fn home_of(item: &[String], modules: &BTreeMap<Name, Module>) -> Name {
    let depth = (0..=item.len()).rfind(|&depth| modules.contains_key(&item[..depth]));
    let (module, rest) = item.split_at(depth.unwrap());
    match rest
        .first()
        .and_then(|name| modules[module].aliases.get(name))
    {
        Some(original) if !item.starts_with(original) => home_of(original, modules),
        _ => module.to_vec(),
    }
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    let mut lists = attributes.iter().filter_map(|a| a.meta.require_list().ok());
    lists.any(|list| list.path.is_ident("cfg") && list.tokens.to_string() == "test")
}

impl Module {
    /// Gives the path from the root, unless it leads to another crate or to a local name.
    fn note(&mut self, path: &[String]) -> Option<Name> {
        let first = path.first()?;
        if !["crate", "super", "self"].contains(&&**first) && !self.children.contains(first) {
            return None;
        }
        let mut name = self.name.clone();
        for segment in path {
            match &**segment {
                "crate" => name.clear(),
                "super" => drop(name.pop()),
                "self" => {}
                _ => name.push(segment.clone()),
            }
        }
        self.named.push(name.clone());
        Some(name)
    }

    fn note_use(&mut self, mut path: Name, tree: &UseTree) {
        let (last, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.note_use(path, &step.tree);
            }
            UseTree::Group(group) => {
                return (group.items.iter()).for_each(|tree| self.note_use(path.clone(), tree));
            }
            UseTree::Glob(_) => return drop(self.note(&path)),
            UseTree::Name(name) => (&name.ident, &name.ident),
            UseTree::Rename(rename) => (&rename.ident, &rename.rename),
        };
        path.push(last.to_string());
        if let Some(original) = self.note(&path) {
            self.aliases.insert(alias.to_string(), original);
        }
    }

    /// A macro's arguments have no syntax tree, so a path is any run of names joined by `::`.
    fn note_tokens(&mut self, tokens: TokenStream) {
        let (mut path, mut colons) = (Name::new(), 0);
        for token in tokens {
            if matches!(&token, TokenTree::Punct(mark) if mark.as_char() == ':') {
                colons += 1;
                continue;
            }
            if std::mem::take(&mut colons) != 2 {
                self.note(&std::mem::take(&mut path));
            }
            match token {
                TokenTree::Ident(name) => path.push(name.to_string()),
                TokenTree::Group(group) => self.note_tokens(group.stream()),
                _ => {}
            }
        }
        self.note(&path);
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &ItemUse) {
        if !is_for_tests(&item.attrs) {
            self.note_use(Name::new(), &item.tree);
        }
    }

    /// A module that is written inline holds unit tests.
    fn visit_item_mod(&mut self, _: &ItemMod) {}

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        let segments = path
            .segments
            .iter()
            .map(|segment| segment.ident.to_string());
        self.note(&Vec::from_iter(segments));
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.note_tokens(call.tokens.clone());
    }
}
