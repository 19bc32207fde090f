# vagrant up, then: vagrant ssh -c 'chaincast/run demo'. See docs/install.md.
PORTS = { "chaincast" => 9464, "grafana" => 3000, "prometheus" => 9090 }.freeze
RELAY_OFFSET = 10_000
CPUS = Integer(ENV.fetch("CHAINCAST_VM_CPUS", 2))
MEMORY = Integer(ENV.fetch("CHAINCAST_VM_MEMORY", 6144))

Vagrant.configure("2") do |config|
  config.vm.box = "debian/bookworm64"
  config.vm.hostname = "chaincast"

  # A copy on the VM's own disk, as a shared folder cannot hold a virtual environment.
  config.vm.synced_folder ".", "/vagrant", disabled: true
  config.vm.synced_folder ".", "/home/vagrant/chaincast", type: "rsync",
    rsync__exclude: ["/.venv/", "/runs/", "__pycache__/", ".*_cache/"]

  # All three servers listen on the VM's loopback. VirtualBox reaches them through relays, libvirt through SSH.
  config.vm.provider "virtualbox" do |virtualbox, override|
    virtualbox.cpus = CPUS
    virtualbox.memory = MEMORY
    PORTS.each do |name, port|
      override.vm.network "forwarded_port", id: name, host_ip: "127.0.0.1", host: port, auto_correct: true,
        guest: port + RELAY_OFFSET
    end
    override.vm.provision "relays", type: "shell", path: "vm/relay.sh",
      args: ["10.0.2.15", *PORTS.values.map { |port| "#{port + RELAY_OFFSET}:#{port}" }]
  end

  config.vm.provider "libvirt" do |libvirt, override|
    libvirt.cpus = CPUS
    libvirt.memory = MEMORY
    PORTS.each do |name, port|
      override.vm.network "forwarded_port", id: name, host_ip: "127.0.0.1", host: port,
        guest_ip: "127.0.0.1", guest: port
    end
  end

  config.vm.provision "chaincast", type: "shell", privileged: false, inline: <<~SHELL
    set -e
    chaincast/run setup
    sudo ln -sf "$HOME/chaincast/.venv/bin/chaincast" /usr/local/bin/chaincast
  SHELL
  config.vm.provision "monitoring", type: "shell", path: "vm/monitoring.sh", args: ["/home/vagrant/chaincast/monitoring"]

  config.vm.post_up_message = <<~TEXT
    Start the demo:  vagrant ssh -c 'chaincast/run demo'
    Its live map:    http://127.0.0.1:#{PORTS["chaincast"]}
    Grafana:         http://127.0.0.1:#{PORTS["grafana"]}
    Prometheus:      http://127.0.0.1:#{PORTS["prometheus"]}
  TEXT
end
