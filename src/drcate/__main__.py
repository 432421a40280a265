from drcate.cli import main

main()
