"""The CWBC chip classifier: a small ResNet, or the paper's ResNet-101."""

from torch import Tensor, nn

from export.networks.layers import Fold, Residual, conv


class Cwbc(nn.Module):
    """Takes levels in 0..1, (n, 1, chip_px, chip_px). Gives the logit of "clutter", (n, 1), and an embedding."""

    def __init__(self, size: str = "compact") -> None:
        super().__init__()
        layers: list[nn.Module]
        if size == "paper":
            self.chip_px, channels = 64, 64
            layers = [conv(1, channels, 7, 2), nn.MaxPool2d(3, 2, 1)]
            for width, blocks in ((256, 3), (512, 4), (1024, 23), (2048, 3)):
                for block in range(blocks):
                    layers.append(Residual(channels, width, 2 if block == 0 and width > 256 else 1, bottleneck=True))
                    channels = width
        else:
            self.chip_px, channels = 48, 64
            layers = [Fold(2), conv(4, 32), Residual(32, 48, 2), Residual(48, 64, 2), Residual(64, channels, 2)]
        self.body = nn.Sequential(*layers, nn.AdaptiveAvgPool2d(1), nn.Flatten())
        self.decision = nn.Linear(channels, 1)

    def forward(self, levels: Tensor) -> tuple[Tensor, Tensor]:
        embedding = self.body(levels)
        return self.decision(embedding), embedding
