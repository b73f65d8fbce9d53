from generate.files import CHECKOUT, generated_files, orphans

if __name__ == "__main__":
    files = generated_files()
    for name, text in files.items():
        path = CHECKOUT / name
        if not path.exists() or path.read_text("utf-8") != text:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8", newline="\n")
            print(f"Wrote {name}")
    for name in orphans(files):
        (CHECKOUT / name).unlink()
        print(f"Removed {name}")
