//! Reads a crate's source, and finds which of its modules use which. Tests are left out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::Visit;
use syn::{Item, UseTree};

/// The segments of a path. A module's is from its crate's root.
pub(crate) type Name = Vec<String>;

struct Import {
    /// A `*` stands for all of a module.
    name: String,
    meaning: Name,
    is_public: bool,
}

#[derive(Default)]
struct Module {
    /// The names of its own items.
    defined: BTreeSet<String>,
    imports: Vec<Import>,
    /// Every path in its code.
    paths: Vec<Name>,
}

impl Module {
    fn import(&mut self, mut path: Name, tree: &UseTree, is_public: bool) {
        let (name, last) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.import(path, &step.tree, is_public);
            }
            UseTree::Group(group) => {
                return group
                    .items
                    .iter()
                    .for_each(|tree| self.import(path.clone(), tree, is_public));
            }
            UseTree::Name(name) => (name.ident.to_string(), Some(&name.ident)),
            UseTree::Rename(rename) => (rename.rename.to_string(), Some(&rename.ident)),
            UseTree::Glob(_) => ("*".into(), None),
        };
        path.extend(last.map(ToString::to_string));
        self.paths.push(path.clone());
        self.imports.push(Import { name, meaning: path, is_public });
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.import(Name::new(), &item.tree, !matches!(item.vis, syn::Visibility::Inherited));
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.paths.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        syn::visit::visit_path(self, path);
    }

    /// In `pub(in path)`, nothing is used.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

#[derive(Default)]
pub(crate) struct Crate(BTreeMap<Name, Module>);

impl Crate {
    pub(crate) fn read(root: &Path) -> Self {
        let mut all = Self::default();
        all.add_file(Name::new(), root, root.parent().unwrap());
        all
    }

    fn add_file(&mut self, name: Name, file: &Path, folder: &Path) {
        let source = std::fs::read_to_string(file).unwrap();
        let mut module = Module::default();
        for item in syn::parse_file(&source).unwrap().items {
            match &item {
                Item::Mod(child) if child.content.is_none() && child.ident != "tests" => {
                    let folder = folder.join(child.ident.to_string());
                    let file = Some(folder.join("mod.rs")).filter(|file| file.exists());
                    let name = [&name[..], &[child.ident.to_string()]].concat();
                    self.add_file(name, &file.unwrap_or(folder.with_extension("rs")), &folder);
                }
                Item::Mod(_) => {}
                _ => module.visit_item(&item),
            }
            module.defined.extend(name_of(&item));
        }
        self.0.insert(name, module);
    }

    pub(crate) fn top_level(&self) -> BTreeSet<&str> {
        self.0.keys().filter_map(|name| Some(name.first()?.as_str())).collect()
    }

    /// The module that defines what `path` means in the module `at`, however it is re-exported.
    fn resolve(&self, at: &[String], path: &[String]) -> Option<Name> {
        let Some((first, rest)) = path.split_first() else { return Some(at.into()) };
        let child = [at, &path[..1]].concat();
        match first.as_str() {
            "crate" => self.resolve(&[], rest),
            "super" => self.resolve(at.split_last()?.1, rest),
            "self" => self.resolve(at, rest),
            _ if self.0.contains_key(&child) => self.resolve(&child, rest).or(Some(child)),
            _ => self.look_up(at, path, false),
        }
    }

    /// The same for a path that starts with an item, or with a name that `at` imports.
    fn look_up(&self, at: &[String], path: &[String], only_public: bool) -> Option<Name> {
        let (module, (first, rest)) = (&self.0[at], path.split_first()?);
        let through = |Import { name, meaning, .. }: &Import| match name.as_str() {
            "*" => self.look_up(&self.resolve(at, meaning)?, path, true),
            _ if name == first => self.resolve(at, &[meaning, rest].concat()),
            _ => None,
        };
        let is_own = |import: &&Import| {
            let (start, child) = (import.meaning[0].as_str(), [at, &import.meaning[..1]].concat());
            ["crate", "super", "self"].contains(&start) || self.0.contains_key(&child)
        };
        let imports = module.imports.iter().filter(|import| import.is_public || !only_public);
        if module.defined.contains(first) {
            return Some(at.into());
        }
        if self.0.contains_key(&[at, &path[..1]].concat()) {
            return self.resolve(at, path);
        }
        imports.filter(is_own).find_map(through)
    }

    /// Each module with one that it uses.
    pub(crate) fn uses(&self) -> BTreeSet<(Name, Name)> {
        let of = |(name, module): (&Name, &Module)| {
            let used = module.paths.iter().filter_map(|path| self.resolve(name, path));
            used.map(|used| (name.clone(), used)).collect::<Vec<_>>()
        };
        self.0.iter().flat_map(of).collect()
    }
}

fn name_of(item: &Item) -> Option<String> {
    let name = match item {
        Item::Const(item) => &item.ident,
        Item::Enum(item) => &item.ident,
        Item::Fn(item) => &item.sig.ident,
        // A macro that defines an enum stands for that enum.
        Item::Macro(item) => {
            let source = item.mac.tokens.to_string();
            return source
                .split_whitespace()
                .skip_while(|&word| word != "enum")
                .nth(1)
                .map(String::from);
        }
        Item::Static(item) => &item.ident,
        Item::Struct(item) => &item.ident,
        Item::Trait(item) => &item.ident,
        Item::Type(item) => &item.ident,
        _ => return None,
    };
    Some(name.to_string())
}
