package main

import "github.com/spf13/cobra"

func reloadCommand() *cobra.Command { return &cobra.Command{Use: "reload"} }
