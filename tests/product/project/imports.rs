//! Which source file uses which, however the path is written.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};

/// A path, or a module's place in the crate, as its segments.
type Segments = Vec<String>;

/// More renamings in a row than this is a name that refers to itself, as `use hex;` does.
const LONGEST_CHAIN: usize = 16;

struct Mention {
    file: String,
    module: Segments,
    path: Segments,
    is_in_test: bool,
}

#[derive(Default)]
pub struct Imports {
    /// The file that holds each module.
    files: BTreeMap<Segments, String>,
    /// The path behind each name that a module has imported.
    aliases: BTreeMap<(Segments, String), Segments>,
    mentions: Vec<Mention>,
}

struct Reader<'a> {
    imports: &'a mut Imports,
    file: &'a str,
    module: Segments,
    is_in_test: bool,
}

fn is_for_tests(attributes: &[syn::Attribute]) -> bool {
    attributes.iter().any(|it| it.path().is_ident("cfg") && it.parse_args::<syn::Ident>().is_ok_and(|it| it == "test"))
}

fn joined(path: &[String], name: impl ToString) -> Segments {
    [path, &[name.to_string()]].concat()
}

impl Reader<'_> {
    fn mention(&mut self, path: Segments) {
        let (file, module) = (self.file.to_owned(), self.module.clone());
        self.imports.mentions.push(Mention { file, module, path, is_in_test: self.is_in_test });
    }

    fn import(&mut self, before: &[String], name: &syn::Ident, known_as: &syn::Ident) {
        let path = if name == "self" { before.to_vec() } else { joined(before, name) };
        let known_as = if known_as == "self" { path[path.len() - 1].clone() } else { known_as.to_string() };
        self.imports.aliases.insert((self.module.clone(), known_as), path.clone());
        self.mention(path);
    }

    fn read_use(&mut self, before: &[String], tree: &syn::UseTree) {
        match tree {
            syn::UseTree::Path(path) => self.read_use(&joined(before, &path.ident), &path.tree),
            syn::UseTree::Group(group) => group.items.iter().for_each(|item| self.read_use(before, item)),
            syn::UseTree::Name(name) => self.import(before, &name.ident, &name.ident),
            syn::UseTree::Rename(renamed) => self.import(before, &renamed.ident, &renamed.rename),
            syn::UseTree::Glob(_) => self.mention(joined(before, "*")),
        }
    }
}

impl Visit<'_> for Reader<'_> {
    fn visit_item(&mut self, item: &syn::Item) {
        let attributes = match item {
            syn::Item::Mod(item) => &item.attrs[..],
            syn::Item::Use(item) => &item.attrs,
            syn::Item::Fn(item) => &item.attrs,
            syn::Item::Impl(item) => &item.attrs,
            _ => &[],
        };
        let was_in_test = self.is_in_test;
        self.is_in_test |= is_for_tests(attributes);
        visit::visit_item(self, item);
        self.is_in_test = was_in_test;
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        if item.content.is_none() {
            return self.mention(vec!["self".into(), item.ident.to_string(), "*".into()]);
        }
        self.module.push(item.ident.to_string());
        self.imports.files.insert(self.module.clone(), self.file.to_owned());
        visit::visit_item_mod(self, item);
        self.module.pop();
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.read_use(&[], &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.mention(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }

    /// `pub(in crate::link)` uses nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    /// The insides of macros and attributes are not parsed, so paths are picked out of their tokens.
    fn visit_token_stream(&mut self, tokens: &TokenStream) {
        let (mut paths, mut colons): (Vec<Segments>, _) = (Vec::new(), 0);
        for token in tokens.clone() {
            match (&token, paths.last_mut()) {
                (TokenTree::Ident(name), Some(path)) if colons == 2 => path.push(name.to_string()),
                (TokenTree::Ident(name), _) => paths.push(vec![name.to_string()]),
                (TokenTree::Group(group), _) => self.visit_token_stream(&group.stream()),
                _ => {}
            }
            colons = if matches!(token, TokenTree::Punct(mark) if mark.as_char() == ':') { colons + 1 } else { 0 };
        }
        paths.into_iter().filter(|path| path.len() > 1).for_each(|path| self.mention(path));
    }
}

impl Imports {
    /// `sources` are files by their paths under `src`.
    pub fn of(sources: &[(String, String)]) -> Self {
        let mut imports = Self::default();
        for (file, text) in sources {
            let parts = file.trim_end_matches(".rs").split('/');
            let module: Segments = parts.filter(|part| !["mod", "lib"].contains(part)).map(str::to_owned).collect();
            imports.files.insert(module.clone(), file.clone());
            let syntax = syn::parse_file(text).unwrap_or_else(|error| panic!("{file}: {error}"));
            Reader { imports: &mut imports, file, module, is_in_test: false }.visit_file(&syntax);
        }
        imports
    }

    /// The modules that `path` leads through when written in `module`. The last defines what it names.
    fn follow(&self, module: &[String], path: &[String], renamings: usize) -> Vec<Segments> {
        let mut at = module.to_vec();
        for (index, segment) in path.iter().enumerate() {
            let is_last = index + 1 == path.len();
            let alias = self.aliases.get(&(at.clone(), segment.clone())).filter(|_| renamings < LONGEST_CHAIN);
            let child = joined(&at, segment);
            match (segment.as_str(), alias) {
                ("crate", _) => at.clear(),
                ("super", _) => drop(at.pop()),
                ("self", _) => {}
                // A function may have the name of the module that it comes from.
                _ if self.files.contains_key(&child) && !(is_last && alias.is_some()) => at = child,
                (_, Some(alias)) => {
                    let further = self.follow(&at, &[alias, &path[index + 1..]].concat(), renamings + 1);
                    return [vec![at], further].concat();
                }
                _ => break,
            }
        }
        vec![at]
    }

    /// Each file that uses a layer listed after its own, with the path that it wrote.
    pub fn against_layers(&self, layers: &[&str]) -> BTreeSet<String> {
        let depth = |module: &Segments| layers.iter().position(|layer| module.first().is_some_and(|top| top == layer));
        let goes_down = |mention: &&Mention| {
            let Some(own) = depth(&mention.module) else { return false };
            self.follow(&mention.module, &mention.path, 0).iter().any(|module| depth(module) > Some(own))
        };
        self.mentions.iter().filter(goes_down).map(|it| format!("{} uses {}", it.file, it.path.join("::"))).collect()
    }

    /// The shortest circle through each file that is in one. Unit tests are left out: nothing depends on them.
    pub fn circles(&self) -> BTreeSet<String> {
        let mut uses: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for mention in self.mentions.iter().filter(|mention| !mention.is_in_test) {
            let modules = self.follow(&mention.module, &mention.path, 0);
            let definer = &modules[modules.len() - 1];
            // Importing a module's name uses nothing of it until a path goes on from there.
            let is_only_its_name = mention.path.last() == definer.last();
            if self.files[definer] != mention.file && !is_only_its_name {
                uses.entry(&mention.file).or_default().insert(&self.files[definer]);
            }
        }
        uses.keys().filter_map(|file| shortest_circle(&uses, file)).collect()
    }
}

fn shortest_circle(uses: &BTreeMap<&str, BTreeSet<&str>>, start: &str) -> Option<String> {
    let (mut routes, mut seen) = (VecDeque::from([vec![start]]), BTreeSet::new());
    while let Some(mut route) = routes.pop_front() {
        for &next in uses.get(route[route.len() - 1]).into_iter().flatten() {
            if next == start {
                // The same circle reads the same from whichever file it was found.
                let first = (0..route.len()).min_by_key(|&index| route[index])?;
                route.rotate_left(first);
                return Some(format!("{} -> {}", route.join(" -> "), route[0]));
            }
            if seen.insert(next) {
                routes.push_back([&route[..], &[next]].concat());
            }
        }
    }
    None
}
