from indexd.cli import main

main()
