//! Images of every released scheme, from either build to the other.

use super::Build::{Current, Released};
use super::Workspace;

/// Every layout, and between them every setting.
const SCHEMES: [&str; 19] = [
    "nha",
    "nha:hop=24",
    "nha:layout=indirect",
    "nha:layout=huang",
    "nha:layout=wang",
    "nha:layout=skip,width=3,pointer=32",
    "window",
    "window:spread=1",
    "bittrie",
    "bittrie:degree=4,row=32",
    "bittrie:degree=8,direct=16,sum=32",
    "range",
    "range:columns=256,units=32,fill=50,key=128",
    "frames",
    "frames:cam=0,word=16,pointer=32",
    "frames:cam=32,word=256",
    "comb",
    "comb:store=trie,split=halves",
    "comb:vector=128,index=20,pointer=32",
];

const INPUTS: &str =
    "@generated.txt @routes.txt --table mpls=@mpls.txt --table ethernet=@ethernet.txt";

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn each_build_verifies_the_others_images_and_compiles_the_same() {
    let workspace = Workspace::new();
    let generated = workspace.run(Released, "generate --ipv4 1000 --ipv6 300");
    workspace.write("generated.txt", generated.ok());

    for scheme in SCHEMES {
        let compile = format!("compile {INPUTS} --scheme {scheme}");
        let released = workspace.json(Released, &format!("{compile} -o @released.fib"));
        let current = workspace.json(Current, &format!("{compile} -o @current.fib"));
        workspace.json(Current, &format!("verify @released.fib {INPUTS}"));
        workspace.json(Released, &format!("verify @current.fib {INPUTS}"));
        assert!(released["digest"].is_string());
        assert_eq!(current["digest"], released["digest"], "{scheme}");
    }
}
